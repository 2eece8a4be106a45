package main

import (
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var (
	// choiceList finds the values in a usage such as "the `UNIT`: s, ms or us".
	choiceList = regexp.MustCompile(`: ((?:[a-z]+, )*[a-z]+) or ([a-z]+)(?: \(|$)`)
	// plainPreference finds those in preferenceHelp that take no argument.
	plainPreference = regexp.MustCompile(`(?m)^  ([a-z]+)(?:, ([a-z]+))?  `)
	// pathWord marks an argument or a flag's value for which files are offered.
	pathWord = regexp.MustCompile(`FILE|DIR|TRACE|SCAN`)
)

// addCompletion sets up shell completion. The choices are extracted from the help text, so
// that the two cannot disagree.
func addCompletion(root *cobra.Command) {
	completeBelow(root)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"}) // it was just added
	completion.Short = "Print a completion script for a shell"
	completion.Example = "  michord completion bash > /etc/bash_completion.d/michord"
}

func completeBelow(cmd *cobra.Command) {
	if !pathWord.MatchString(cmd.Use) && !cmd.HasSubCommands() {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if value, _ := pflag.UnquoteUsage(f); f.NoOptDefVal == "" && !pathWord.MatchString(value) {
			// It fails only for a flag that is unknown, or is registered twice.
			_ = cmd.RegisterFlagCompletionFunc(f.Name, cobra.FixedCompletions(choicesOf(f), cobra.ShellCompDirectiveNoFileComp))
		}
	})
	for _, sub := range cmd.Commands() {
		completeBelow(sub)
	}
}

func choicesOf(f *pflag.Flag) (choices []string) {
	if f.Name == "prefer" {
		for _, words := range plainPreference.FindAllStringSubmatch(preferenceHelp, -1) {
			choices = append(choices, strings.Fields(words[1]+" "+words[2])...)
		}
	} else if words := choiceList.FindStringSubmatch(f.Usage); words != nil {
		choices = append(strings.Split(words[1], ", "), words[2])
	}
	return choices
}
