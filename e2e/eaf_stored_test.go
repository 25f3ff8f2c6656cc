package e2e

import "testing"

func TestStoredEAFMappings(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	etr := ipv4.addr(8, 4)
	n.router.Route(etr+"/32", ipv4.addr(2, 2))
	doomed := n.startDoomed(t, "[eaf]\n")
	file := ipv4.subnet(20) + " " + etr + "\n" + ipv4.subnet(21) + " " + etr + " ip\n"
	mustFail(t, tryCLI(t, doomed, file+ipv4.subnet(22)+" "+ipv4.addr(8, 5), "mapping", "load", "-"), "multiple of 4")
	mustMention(t, "the load", tryCLI(t, doomed, file, "mapping", "load", "-").stdout, "2 added")
	killDaemon(t, doomed)

	c := n.start("[eaf]\n")
	actions := func() [2]string {
		found := c.Lookup(ipv4.addr(20, 1), ipv4.addr(21, 1))
		return [2]string{found[0].Action, found[1].Action}
	}
	equal(t, "the actions after a crash", actions(), [2]string{"eaf", "tunnel"})
	mustMention(t, "the summary", c.CLI("show", "summary"), "2 EAF")
	mustFail(t, reloadWith(t, n.router, lineConfig), "add an [eaf] section")
	c.Stop()

	c = n.start("")
	equal(t, "the actions without [eaf]", actions(), [2]string{"unreachable", "unreachable"})
	mustReload(t, n.router, lineConfig+"[eaf]\n")
	equal(t, "the actions with it again", actions(), [2]string{"eaf", "tunnel"})
}
