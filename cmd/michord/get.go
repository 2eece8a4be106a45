package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/formats/ref"
)

// savedObject is what get --json says of a body that went to a file.
type savedObject struct {
	Key         string             `json:"key"`
	Generation  michord.Generation `json:"generation"`
	Size        int64              `json:"size"`
	SHA256      string             `json:"sha256"`
	ContentType string             `json:"content_type"`
	File        string             `json:"file"`
}

func getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "get KEY|REF",
		Short:   "Read an object, or the version that a ref names",
		Example: "  michord get maps/paris.pbf -o paris.pbf\n  michord get settings.json --stale",
		Args:    argCount(1, 1),
	}
	var (
		opts michord.GetOptions
		to   outputFlag
	)
	to.define(cmd.Flags(), "write to `FILE`, which appears only once it is whole and verified")
	cmd.Flags().BoolVar(&opts.Stale, "stale", false, staleHelp)

	return clientCommand(cmd, func(ctx context.Context, r session, args []string) error {
		return to.use(ctx, func(ctx context.Context, out *output) error {
			result, err := get(ctx, r, args[0], opts, out)
			if err != nil || !r.json || out.isStdout() {
				return err
			}
			result.File = to.path
			return printJSON(result)
		})
	})
}

func get(ctx context.Context, r session, name string, opts michord.GetOptions, out *output) (savedObject, error) {
	key, open := name, r.Get
	parsed, notRef := ref.Parse(name)
	if notRef == nil {
		key, open = parsed.Key, r.GetRef
	}
	obj, err := open(ctx, name, opts)
	if errors.Is(err, michord.ErrNotFound) && notRef != nil && strings.HasPrefix(name, "mref1.") {
		return savedObject{}, michord.ErrNotFound.Errorf("%w, and %w", err, notRef)
	}
	if err != nil {
		return savedObject{}, err
	}
	defer obj.Body.Close()
	return savedObject{Key: key, Generation: obj.Generation, Size: obj.Size, SHA256: obj.SHA256, ContentType: obj.ContentType},
		out.write(obj.Body, obj.Length)
}
