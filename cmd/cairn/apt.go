package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
)

func newAPTCommand() *cobra.Command {
	return newGroup("apt", "Make and pin the keys of APT user networks", newKeygenCommand(), newRepinCommand())
}

func newKeygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen FILE",
		Short: "Write a new private key to FILE, and print its public key",
		Long: `Make an Ed25519 key for a user network. No daemon is needed.

FILE gets the private key, for key_file in [[apt.user]]. Only its owner can read
it, and an existing file is never replaced. The public key, which is printed, is
for key in [[apt.mapping]].`,
		Example: "  cairn apt keygen /etc/cairn/customer.key",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			public, err := writeNewKey(args[0])
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), public)
			}
			return err
		},
	}
}

func writeNewKey(path string) (key config.PublicKey, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return key, err
	}
	text, err := config.EncodePrivateKey(private)
	if err != nil {
		return key, err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return key, fmt.Errorf("%q exists and may hold a key in use; name a new file", path)
	}
	if err != nil {
		return key, fmt.Errorf("%w; name a file in a directory that this user can write", err)
	}
	_, err = f.Write(text)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return key, errors.Join(err, os.Remove(path))
	}
	return config.PublicKey(public), nil
}

func newRepinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "repin PREFIX KEY",
		Short: "Replace the public key that a mapper has pinned for a prefix",
		Long: `Make this default mapper take mappings for PREFIX only with KEY.

A mapping with the old key goes at once, and one that was refused for having the
new key takes its place. A prefix can also be pinned before it is first heard.`,
		Args: cobra.ExactArgs(2),
	}
	repin := func(cmd *cobra.Command, args []string) (api.Pinned, error) {
		if _, err := config.ParsePrefix(args[0]); err != nil {
			return api.Pinned{}, usageError(fmt.Errorf("PREFIX %q: %w", args[0], err))
		}
		if err := new(config.PublicKey).UnmarshalText([]byte(args[1])); err != nil {
			return api.Pinned{}, usageError(fmt.Errorf("KEY: %w", err)) // not quoted: it may be the private one
		}
		return newClient(cmd).Repin(cmd.Context(), api.Pin{Prefix: args[0], Key: args[1]})
	}
	return withOutput(cmd, repin, renderPinned)
}

func renderPinned(t *table, p api.Pinned) {
	fmt.Fprintf(t, "Pinned %s to %s.\n", p.Prefix, p.Key)
	if p.Previous != "" && p.Previous != p.Key {
		fmt.Fprintf(t, "Its key was %s.\n", p.Previous)
	}
	if !p.Mapped {
		fmt.Fprintln(t, "It has no mapping until one with this key is announced.")
	}
}
