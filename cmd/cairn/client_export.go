package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
)

func newExportCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write the directory, with its secrets, for other Servers",
		Long: `Write every enrolled Client as CSV: id, secret, ipv4, ipv6. Only its owner can
read the file, which is replaced whole or not at all. With no file, or -, it goes
to standard output.`,
		Example: "  cairn client export clients.csv",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := newClient(cmd).ExportDirectory(cmd.Context())
			if err != nil {
				return err
			}
			if len(args) == 0 || args[0] == "-" {
				keepPrivate(cmd.OutOrStdout())
				_, err = cmd.OutOrStdout().Write(text)
				return err
			}
			if err := writePrivately(args[0], text); err != nil {
				if cause, ok := errors.AsType[*fs.PathError](err); ok {
					err = cause.Err // its path may be the draft's
				}
				return fmt.Errorf("%q was not written: %w; name a file that this user can write", args[0], err)
			}
			return nil
		},
	}
}

// keepPrivate closes to others a file that the shell has just made for the output.
func keepPrivate(out io.Writer) {
	if file, ok := out.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() == 0 {
			_ = file.Chmod(info.Mode().Perm() &^ 0o077) // another's file is theirs to protect
		}
	}
}

// writePrivately replaces a file in one step. It writes through to a device or a
// pipe, which must not be replaced.
func writePrivately(path string, text []byte) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, text, 0o600)
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".cairn-export-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }() // gone already, if all went well
	if _, err = draft.Write(text); err == nil {
		err = draft.Sync()
	}
	if err = errors.Join(err, draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), path)
}
