package main

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// repository is where the manual is, from this package.
const repository = "../.."

func manualPage(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, name))
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func manualPages(t *testing.T) []string {
	names, err := fs.Glob(os.DirFS(repository), "docs/*.md")
	if err != nil || names == nil {
		t.Fatalf("no pages: %v", err)
	}
	return append(names, "README.md", "CONTRIBUTING.md")
}

var (
	indentedBlock = regexp.MustCompile(`\n\n((?:    .*\n)+)`)
	indent        = regexp.MustCompile(`(?m)^    `)
)

// codeBlocks returns the indented code under a heading, with continued lines joined.
func codeBlocks(t *testing.T, name, heading string) (code []string) {
	t.Helper()
	_, section, _ := strings.Cut(manualPage(t, name), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	// Blocks that follow each other share the blank line between them.
	for _, block := range indentedBlock.FindAllStringSubmatch(strings.ReplaceAll("\n"+section, "\n\n", "\n\n\n"), -1) {
		code = append(code, strings.ReplaceAll(indent.ReplaceAllString(block[1], ""), "\\\n", ""))
	}
	if code == nil {
		t.Fatalf("%s has no code under %q", name, heading)
	}
	return code
}

var (
	// invocation runs from "michord" to whatever ends a command in a shell.
	invocation = regexp.MustCompile(`(?m)(?:^  +|[|&] )michord ((?:'[^'\n]*'|"[^"\n]*"|[^|&>#;\n])*)`)
	word       = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|\S)+`)
)

// wantParsed checks the commands, flags and counts of arguments in text, and runs nothing.
func wantParsed(t *testing.T, where, text string) (commands []string) {
	t.Helper()
	for _, line := range invocation.FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", ""), -1) {
		args := word.FindAllString(line[1], -1)
		for i, arg := range args {
			args[i] = strings.Trim(arg, `'"`)
		}
		root := rootCommand()
		cmd, args, err := root.Find(protectNegativeKey(root, args))
		if err == nil {
			err = cmd.ParseFlags(args)
		}
		if err == nil {
			err = cmd.ValidateArgs(cmd.Flags().Args())
		}
		if err != nil {
			t.Errorf("%s: michord %s: %v", where, line[1], err)
		}
		commands = append(commands, cmd.CommandPath())
	}
	return commands
}

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	if visit(cmd); cmd.Name() != "completion" { // cobra's own help for each shell has examples
		for _, sub := range cmd.Commands() {
			eachCommand(sub, visit)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	eachCommand(rootCommand(), func(cmd *cobra.Command) {
		path := cmd.CommandPath()
		if shown := wantParsed(t, path+" --help", cmd.Example); !slices.ContainsFunc(shown, func(s string) bool { return strings.HasPrefix(s, path) }) {
			t.Errorf("%s has no example of itself: %q", path, cmd.Example)
		}
	})
}

func TestTheManualAndTheCommandsAgree(t *testing.T) {
	var manual string
	for _, name := range manualPages(t) {
		manual += manualPage(t, name)
		wantParsed(t, name, manualPage(t, name))
	}
	eachCommand(rootCommand(), func(cmd *cobra.Command) {
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !regexp.MustCompile(`(--` + f.Name + `|-` + cmp.Or(f.Shorthand, "-"+f.Name) + `)\b`).MatchString(manual) {
				t.Errorf("the manual leaves out %s --%s", cmd.CommandPath(), f.Name)
			}
		})
	})
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	link, heading, dropped := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for _, name := range manualPages(t) {
		for _, to := range link.FindAllStringSubmatch(manualPage(t, name), -1) {
			target := filepath.Join(filepath.Dir(name), cmp.Or(to[1], filepath.Base(name)))
			if _, err := os.Stat(filepath.Join(repository, target)); err != nil {
				t.Errorf("%s: %v", name, err)
			} else if to[2] != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(manualPage(t, target), -1), func(h []string) bool {
				return strings.ReplaceAll(strings.ToLower(dropped.ReplaceAllString(h[1], "")), " ", "-") == to[2]
			}) {
				t.Errorf("%s: %s has no heading %s", name, target, to[2])
			}
		}
	}
}

func TestAnotherModuleEmbedsANode(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	checkout, err := filepath.Abs(repository)
	if err != nil {
		t.Fatal(err)
	}
	_, program, _ := strings.Cut(manualPage(t, "docs/getting-started.md"), "```go\n")
	program, _, _ = strings.Cut(program, "```")
	sh.write("main.go", []byte(program))

	// It takes this checkout for the release, and the same versions of the rest.
	own := manualPage(t, "go.mod")
	if strings.Contains(own, "replace") {
		t.Error("go.mod has a replace, which other modules and go install would not honour")
	}
	sh.write("go.sum", []byte(manualPage(t, "go.sum")))
	sh.write("go.mod", fmt.Appendf(nil, "%s\nrequire %[2]s v0.0.0\nreplace %[2]s => %q\n",
		strings.Replace(own, "module github.com/michord/michord", "module hello", 1), "github.com/michord/michord", checkout))
	run := exec.CommandContext(t.Context(), "go", "run", ".")
	run.Dir, run.Env = sh.dir, sh.with("GOPROXY=off", "GOWORK=off", "TMPDIR="+t.TempDir()).env
	if out, err := run.CombinedOutput(); err != nil || !strings.Contains(string(out), "greeting is held by [embedded]\n") {
		t.Errorf("%v: %s", err, out)
	}
}

func TestVersionAndCompletion(t *testing.T) {
	sh := newShell(t)
	v := asJSON[versionReport](sh, "version")
	sh.wantMatch(sh.ok("version"), `^michord `+regexp.QuoteMeta(v.Version)+` \(go1\..*\), data format \d+, protocol michord/\d+$`)
	sh.wantOutput("michord version "+v.Version+"\n", "--version")
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		sh.wantMatch(sh.ok("completion", shell), "__complete")
	}
	// The number after the colon is 4 where files are not to be offered.
	for typed, want := range map[string]string{
		"put k --prefer":        "auto load activity readers near self uptime space successor :4",
		"index create n --kind": "pht dast dst rdht :4",
		"serve --log-format":    "text json :4",
		"serve --secret-file":   ":0",
		"put k":                 ":0",
		"stat":                  ":4",
	} {
		if got := strings.Join(strings.Fields(sh.ok(append(strings.Fields("__complete "+typed), "")...)), " "); got != want {
			t.Errorf("after %q it offers %q, want %q", typed, got, want)
		}
	}
}
