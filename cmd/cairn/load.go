package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
)

func newLoadCommand(into api.Table, cmd *cobra.Command, viaHelp string) *cobra.Command {
	var options api.LoadOptions
	cmd.Use, cmd.Args = "load FILE", cobra.ExactArgs(1)
	cmd.Flags().StringSliceVar(&options.Via, "via", nil, viaHelp)
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "check the file and report what it holds, but change nothing")
	return withOutput(cmd, func(cmd *cobra.Command, args []string) (api.Loaded, error) {
		loaded, err := sendFile(cmd, args[0], options.DryRun, func(name string, file io.Reader) (api.Loaded, error) {
			options.Name, options.Interface = name, chosenInterface(cmd)
			return newClient(cmd).Load(cmd.Context(), into, file, options)
		})
		warnOfChange(cmd, loaded.Change)
		return loaded, err
	}, printLoaded)
}

// openInput opens a file to send, or standard input for -, and names it for errors.
func openInput(path string) (file *os.File, name string, err error) {
	if path == "-" {
		return os.Stdin, "standard input", nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, "", fmt.Errorf("%q is a directory; name a file in it", path)
	}
	file, err = os.Open(path)
	return file, path, err
}

func sendFile[Loaded any](cmd *cobra.Command, path string, dryRun bool, load func(name string, file io.Reader) (Loaded, error)) (loaded Loaded, err error) {
	file, name, err := openInput(path)
	if err != nil {
		return loaded, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return loaded, err
	}
	progress := startLoadProgress(cmd.Context(), file, info.Size())
	loaded, err = load(name, progress)
	progress.stop()
	if _, refused := errors.AsType[*api.Error](err); err != nil && !refused && progress.sent.Load() && !dryRun {
		return loaded, fmt.Errorf("%w; the file is loaded whole or not at all, and --dry-run tells which", err)
	}
	return loaded, err
}

func printLoaded(t *table, l api.Loaded) {
	count := func(name string, n int) {
		if n > 0 {
			t.row(name, number(n))
		}
	}
	t.row("format", l.Format)
	count("IPv4 prefixes", l.IPv4)
	count("IPv6 prefixes", l.IPv6)
	count("identifiers", l.Identifiers)
	count("repeated lines", l.Repeats)
	count("skipped, no next hop", l.Skipped)
	if len(l.IgnoredColumns) > 0 {
		t.row("ignored columns", strings.Join(l.IgnoredColumns, ", "))
	}
	outcome := fmt.Sprintf("%s added, %s replaced, %s unchanged", number(l.Added), number(l.Replaced), number(l.Unchanged))
	if !l.DryRun {
		t.row("stored", outcome)
		return
	}
	for _, entry := range l.Sample {
		t.row("for example", entry)
	}
	t.row("dry run", "would be "+outcome)
}
