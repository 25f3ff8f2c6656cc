package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
)

const socketFlag = "socket"

// chosenSocket returns the socket that the user named, if any.
func chosenSocket(cmd *cobra.Command) string {
	return cmp.Or(cmd.Flag(socketFlag).Value.String(), os.Getenv("CAIRN_SOCKET"))
}

func newClient(cmd *cobra.Command) *api.Client {
	return api.NewClient(cmp.Or(chosenSocket(cmd), config.DefaultSocket))
}
