package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/textfile"
)

// clientSite is what only the operator knows of a new Client.
type clientSite struct {
	servers, uplinks, interfaces []string
	host                         bool
}

func newEnrollCommand() *cobra.Command {
	var site clientSite
	cmd := &cobra.Command{
		Use:   "enroll ID PREFIX...",
		Short: "Enroll a Client, and print its configuration",
		Long: `Give a new Client a secret and its prefixes, at most one of each family, and
print its whole configuration file. An empty file that takes the output is made
private. Other Servers learn of the Client by export and load.`,
		Example: "  cairn client enroll branch-7 203.0.113.16/28 2001:db8:100:700::/56 \\\n" +
			"      --uplink wan0 --interface lan0 > branch-7.toml\n" +
			"  cairn client enroll laptop 2001:db8:100:1::/64 --uplink wlan0 --host",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) < 2 {
				return errors.New("too few words: write " + cmd.Use)
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return site.enroll(cmd, args[0], args[1:]) },
	}
	cmd.Flags().StringSliceVar(&site.servers, "server", nil, "a Server's address or DNS name, best first (default this Server's locators)")
	cmd.Flags().StringSliceVar(&site.uplinks, "uplink", nil, "an interface of the Client towards the underlay, best first (default the first --interface, or wan0)")
	cmd.Flags().StringSliceVar(&site.interfaces, "interface", nil, "an interface that the Client forwards on, such as its own network's")
	cmd.Flags().BoolVar(&site.host, "host", false, "let the Client's own programs use its prefixes")
	return cmd
}

func (s clientSite) enroll(cmd *cobra.Command, id string, prefixes []string) error {
	guessed := len(s.uplinks)+len(s.interfaces) == 0
	s.fillInterfaces()
	// A mistake in a flag must not leave a Client enrolled.
	if err := s.check(); err != nil {
		return usageError(err)
	}
	enrolled, err := newClient(cmd).Enroll(cmd.Context(), api.Enrollment{ID: id, Prefixes: prefixes})
	if err != nil {
		return err
	}
	if len(s.servers) == 0 {
		s.servers = strings.Fields(joined(enrolled.Servers))
	}
	keepPrivate(cmd.OutOrStdout())
	if _, err := io.WriteString(cmd.OutOrStdout(), s.configuration(enrolled, guessed)); err != nil {
		return fmt.Errorf("%s is enrolled, but its configuration was not written (%w); revoke it and enroll it again", id, err)
	}
	return nil
}

func (s *clientSite) fillInterfaces() {
	switch {
	case len(s.uplinks) > 0:
	case len(s.interfaces) > 0:
		s.uplinks = s.interfaces[:1]
	case s.host:
		s.uplinks = []string{"wan0"}
	default:
		s.uplinks, s.interfaces = []string{"wan0"}, []string{"lan0"}
	}
	others := slices.DeleteFunc(slices.Clone(s.interfaces), func(name string) bool { return slices.Contains(s.uplinks, name) })
	s.interfaces = slices.Concat(s.uplinks, others)
}

// check reads the flags as the Client will.
func (s clientSite) check() error {
	for _, word := range slices.Concat(s.servers, s.interfaces) {
		if textfile.Printable(word) != word || strconv.Quote(word) != `"`+word+`"` {
			return fmt.Errorf("%q is neither an interface nor a Server; write it without quotes or control characters", word)
		}
	}
	trial := api.Enrolled{ID: "trial", Secret: "trial", Encapsulation: string(config.EncapsulationUDP), Redirect: string(config.RedirectOff)}
	_, err := config.Parse("flags", []byte(s.configuration(trial, false)))
	if err != nil {
		return fmt.Errorf("the Client's configuration would have %w", errors.Unwrap(err))
	}
	return nil
}

func (s clientSite) configuration(e api.Enrolled, guessed bool) string {
	const bestPreference, preferenceStep = 200, 3 // leaves room for every port
	var b strings.Builder
	fmt.Fprintf(&b, "# The Client %s, which is delegated %s.\n", e.ID, strings.ReplaceAll(joined(e.Prefixes), " ", " and "))
	b.WriteString("# This file holds its secret: keep it private.\n")
	if !s.host {
		b.WriteString("# Give the interface to its own network an address from each prefix, with `ip`.\n")
	}
	if guessed {
		b.WriteString("# Change the interface names below to the Client's own.\n")
	}
	fmt.Fprintf(&b, "\n[dataplane]\ninterfaces = %s\n", tomlList(s.interfaces))
	fmt.Fprintf(&b, "\n[overlay]\nrole = \"client\"\nservers = %s\nclient_id = %q\nsecret = %q\n", tomlList(s.servers), e.ID, e.Secret)
	fmt.Fprintf(&b, "encapsulation = %q\nredirect = %q\n", e.Encapsulation, e.Redirect)
	if s.host {
		b.WriteString("host = true\n")
	}
	for i, uplink := range s.uplinks {
		fmt.Fprintf(&b, "\n[[overlay.link]]\ninterface = %q\n", uplink)
		if len(s.uplinks) > 1 {
			fmt.Fprintf(&b, "preference = %d\n", bestPreference-i*preferenceStep)
		}
	}
	return b.String()
}

func tomlList(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = strconv.Quote(word)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
