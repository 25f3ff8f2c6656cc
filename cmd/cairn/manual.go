package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func newManualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manual DIRECTORY",
		Short:  "Write a man page for every command",
		Args:   cobra.ExactArgs(1),
		Hidden: true,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			return writeManPages(cmd.Root(), args[0])
		},
	}
}

func writeManPages(cmd *cobra.Command, dir string) error {
	for _, child := range cmd.Commands() {
		if child.IsAvailableCommand() {
			if err := writeManPages(child, dir); err != nil {
				return err
			}
		}
	}
	return os.WriteFile(filepath.Join(dir, manName(cmd)+".8"), []byte(manPage(cmd)), 0o644)
}

func manName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func manPage(cmd *cobra.Command) string {
	var page strings.Builder
	item := func(term, meaning string) { fmt.Fprintf(&page, ".TP\n\\fB%s\\fR\n%s\n", roff(term), roff(meaning)) }

	// No date, so that a build can be reproduced.
	fmt.Fprintf(&page, ".TH %s 8 \"\" \"Cairn %s\" \"Cairn Manual\"\n.ad l\n.nh\n", strings.ToUpper(manName(cmd)), roff(cmd.Root().Version))
	fmt.Fprintf(&page, ".SH NAME\n%s \\- %s\n", manName(cmd), roff(cmd.Short))
	synopsis := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		synopsis = cmd.CommandPath() + " COMMAND [flags]"
	}
	fmt.Fprintf(&page, ".SH SYNOPSIS\n\\fB%s\\fR\n.SH DESCRIPTION\n", roff(synopsis))
	for paragraph := range strings.SplitSeq(strings.TrimSpace(cmp.Or(cmd.Long, cmd.Short+".")), "\n\n") {
		if strings.Contains(paragraph, "  ") { // laid out by hand
			fmt.Fprintf(&page, ".PP\n.nf\n%s\n.fi\n", roff(paragraph))
		} else {
			fmt.Fprintf(&page, ".PP\n%s\n", roff(paragraph))
		}
	}
	if cmd.HasAvailableSubCommands() {
		page.WriteString(".SH COMMANDS\n")
		for _, child := range cmd.Commands() {
			if child.IsAvailableCommand() {
				item(child.Use, fmt.Sprintf("%s. See %s(8).", child.Short, manName(child)))
			}
		}
	}
	page.WriteString(".SH OPTIONS\n")
	for _, flags := range []*pflag.FlagSet{cmd.LocalFlags(), cmd.InheritedFlags()} {
		flags.VisitAll(func(f *pflag.Flag) {
			if !f.Hidden {
				item(describeFlag(f))
			}
		})
	}
	if cmd.Example != "" {
		fmt.Fprintf(&page, ".SH EXAMPLES\n.nf\n%s\n.fi\n", roff(cmd.Example))
	}
	page.WriteString(".SH EXIT STATUS\n0 when done, 1 on failure, 2 for wrong usage.\n.SH SEE ALSO\n")
	if cmd.HasParent() {
		fmt.Fprintf(&page, ".BR %s (8)\n", manName(cmd.Parent()))
	} else {
		page.WriteString("The manual, with every configuration key, is installed in share/doc/cairn.\n")
	}
	return page.String()
}

func describeFlag(f *pflag.Flag) (term, meaning string) {
	value, meaning := pflag.UnquoteUsage(f)
	term = strings.TrimSpace("--" + f.Name + " " + value)
	if f.Shorthand != "" {
		term = "-" + f.Shorthand + ", " + term
	}
	switch f.DefValue {
	case "", "false", "0", "0s", "[]":
		return term, meaning
	}
	return term, meaning + " (default " + f.DefValue + ")"
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "\n.", "\n\\&.")

// roff keeps text from being read as requests, or prettified past pasting.
func roff(text string) string { return roffEscapes.Replace("\n" + text)[1:] }
