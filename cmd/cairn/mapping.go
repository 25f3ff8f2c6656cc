package main

import (
	"github.com/spf13/cobra"

	"cairn/internal/api"
)

func newMappingCommand() *cobra.Command {
	add := newAddCommand(api.MappingTable, &cobra.Command{
		Use:   "add PREFIX|ADDRESS LOCATOR...",
		Short: "Store a mapping, or replace a stored one",
		Long: "Store an end-user prefix with its Servers, or a SIR address with its ILA\n" +
			"locators. With [eaf], a prefix outside every virtual prefix takes one ETR, and\n" +
			"then the word ip if the path to it is not upgraded. When the command returns,\n" +
			"the mapping is on disk and the workers have it.",
		Example: "  cairn mapping add 203.0.113.16/28 192.0.2.130\n" +
			"  cairn mapping add 198.18.0.0/24 192.0.2.132\n" +
			"  cairn mapping add 2001:db8:5:0:2000:0:1:87 2001:db8:a:2::/64",
	})
	load := newLoadCommand(api.MappingTable, &cobra.Command{
		Short: "Store all the mappings in a file, or none",
		Long: "Store all the mappings in a file, or none. It may be lines of PREFIX|ADDRESS\n" +
			"LOCATOR..., or CSV with prefix and locator columns, and may be gzipped. The\n" +
			"file - is standard input. Stored mappings that the file does not name stay.",
		Example: "  cairn mapping load mappings.csv.gz",
	}, "the locators of lines that have none")
	del := newDelCommand(api.MappingTable, &cobra.Command{Use: "del PREFIX|ADDRESS", Short: "Delete a stored mapping"})
	return newGroup("mapping", "Add, delete and load stored mappings", add, del, load)
}
