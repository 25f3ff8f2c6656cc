package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"cairn/internal/api"
	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// The moments of a load at which the daemon is killed. Each but the last leaves
// a sign by which the test knows that the kill came then.
const (
	whileReading  = "reading"  // half of the file was sent
	whileWriting  = "writing"  // the state file was modified, yet lacks the load
	whileApplying = "applying" // the state file has the load, yet it was not acknowledged
	atRandom      = "any time"
)

// A killing is a router that is killed again and again, and what it has promised.
type killing struct {
	*line
	t       *testing.T
	config  string
	daemon  *lab.Cairn
	client  *api.Client
	rng     *rand.Rand
	round   int
	loaded  map[api.Table]map[string]string // each prefix's next hop
	editing sync.Mutex                      // held for each add or del
	edited  map[string]string
	unsure  [2]string // the prefix and the next hop of the edit that a kill cut short
}

// a ── router ── b, which also holds 9.1 and speaks BGP.
func TestFaultKilledAgainAndAgain(t *testing.T) {
	t.Parallel()
	k := &killing{line: newLine(t), t: t, rng: rand.New(rand.NewPCG(50, 50)), loaded: map[api.Table]map[string]string{}, edited: map[string]string{}}
	k.config = storedDomain + "[bgp]\nasn = 64500\nrouter_id = '198.18.2.1'\n[[bgp.neighbor]]\naddress = '198.18.2.2'\nasn = 64501\n"
	k.client = api.NewClient(k.router.File("sock"))
	hold(k.b, 9, 1)
	k.router.Route("2001:db8:a::/48", ipv6.addr(2, 2))
	bird := k.b.BIRD(`router id 198.18.2.2; protocol bgp cairn { local 198.18.2.2 as 64501; neighbor 198.18.2.1 as 64500;
		connect delay time 1; connect retry time 1; error wait time 1, 1; ipv4 { import all; export none; }; }`)
	k.daemon = k.startDoomed(t, k.config)
	equal(t, "add", tryCLI(t, k.daemon, "", "route", "add", ipv6.subnet(9), ipv6.addr(2, 2)), result{})
	flow := k.a.Flow(k.b, ipv6.addr(9, 1))

	moments, tables := []string{whileReading, whileWriting, whileApplying, atRandom}, []api.Table{api.MappingTable, api.RouteTable}
	for i := range labtest.Scale(4, 50) {
		moment, table := moments[i%len(moments)], tables[(i+i/len(moments))%len(tables)]
		for tries := 1; !k.killDuring(table, moment, flow); tries++ {
			if tries == 20 {
				t.Fatalf("no kill came while the %s were %s", table, moment)
			}
		}
	}
	t.Logf("%d kills", k.round)
	labtest.Eventually(t, "the BGP session to return", func() bool { return bird.Established("cairn") })
	equal(t, "duplicates", flow.Stop().Duplicated, 0)
	must(t, k.daemon.Stop())
}

// killDuring kills the daemon, restarts it and checks it. It reports whether the
// kill came at the moment.
func (k *killing) killDuring(table api.Table, moment string, flow *labtest.Flow) (hit bool) {
	k.round++
	var speaker int
	labtest.Eventually(k.t, "the BGP speaker", func() bool { speaker = childOf(k.t, k.daemon.PID()); return isSpeaker(speaker) })
	file, entries := k.nextFile(table)
	body, send := io.Pipe()
	var acknowledged, modified bool
	var callers sync.WaitGroup
	callers.Go(func() {
		_, err := k.client.Load(k.t.Context(), table, body, api.LoadOptions{})
		acknowledged = k.acknowledged(err)
	})
	edits := rand.New(rand.NewPCG(k.rng.Uint64(), 0))
	callers.Go(func() {
		for k.edit(edits) {
		}
	})

	began := time.Now()
	_, err := send.Write(file[:len(file)/2]) // more than the socket holds, so the daemon is reading
	must(k.t, err)
	if moment != whileReading {
		_, err = send.Write(file[len(file)/2:])
		must(k.t, err)
	}
	switch moment {
	case whileWriting:
		modified = k.killAtFirstWrite(send)
	case whileApplying:
		k.awaitCommit(send)
	case atRandom:
		send.Close()
		time.Sleep(time.Duration(k.rng.Float64() * 2 * float64(time.Since(began))))
	}
	_ = k.daemon.Signal(syscall.SIGKILL) // it may be dead already
	labtest.Eventually(k.t, "the daemon to die", k.daemon.Exited)
	send.CloseWithError(io.ErrClosedPipe)
	callers.Wait()

	if moment == atRandom {
		k.killWhileStarting()
	}
	k.daemon = k.startDoomed(k.t, k.config)
	flow.Await()
	labtest.Eventually(k.t, "the old BGP speaker to end", func() bool { return !isSpeaker(speaker) })
	stored := k.check(table, entries, acknowledged)
	return map[string]bool{whileReading: true, whileWriting: modified && !stored, whileApplying: stored && !acknowledged, atRandom: true}[moment]
}

// acknowledged tells success from a daemon's death. Nothing may be refused.
func (k *killing) acknowledged(err error) bool {
	if _, refused := errors.AsType[*api.Error](err); refused {
		k.t.Error(err)
	}
	return err == nil
}

// nextFile replaces all that was loaded into a table, and adds more.
func (k *killing) nextFile(table api.Table) (file []byte, entries map[string]string) {
	format, via := "2001:db8:100:%x::/64", ipv6.addr(2, 2)
	if table == api.MappingTable {
		format, via = "2001:db8:5::%x:1/128", fmt.Sprintf("2001:db8:a:%x::/64", k.round)
	} else if k.loaded[table][fmt.Sprintf(format, 1)] == via {
		via = ipv6.addr(1, 2)
	}
	entries = map[string]string{}
	for i := range 10_000 + 100*k.round {
		prefix := fmt.Sprintf(format, 1+i)
		file, entries[prefix] = fmt.Appendf(file, "%-80s %s\n", prefix, via), via
	}
	return file, entries
}

// edit adds, replaces or deletes a route, and reports whether the daemon answered.
func (k *killing) edit(rng *rand.Rand) bool {
	k.editing.Lock()
	defer k.editing.Unlock()
	prefix, via := fmt.Sprintf("198.19.0.%d/32", rng.IntN(32)), ipv4.addr(1+rng.IntN(2), 2)
	var err error
	if k.edited[prefix] == via {
		via = ""
		_, err = k.client.Delete(k.t.Context(), api.RouteTable, prefix)
	} else {
		_, err = k.client.Add(k.t.Context(), api.RouteTable, api.NewEntry{Prefix: prefix, Via: []string{via}})
	}
	if !k.acknowledged(err) {
		k.unsure = [2]string{prefix, via}
		return false
	}
	k.edited[prefix] = via
	return true
}

func stateFile(h *labtest.Host) string { return filepath.Join(h.File("state"), "state.db") }

// killAtFirstWrite ends the load's file, and has the kernel kill the daemon as it
// modifies the state file: this process could be too slow.
func (k *killing) killAtFirstWrite(file io.Closer) (modified bool) {
	k.editing.Lock()
	defer k.editing.Unlock()
	watch, err := unix.InotifyInit1(unix.IN_CLOEXEC)
	must(k.t, err)
	defer unix.Close(watch)
	for _, setting := range [][2]int{{unix.F_SETFL, unix.O_ASYNC | unix.O_NONBLOCK}, {unix.F_SETOWN, k.daemon.PID()}, {unix.F_SETSIG, int(unix.SIGKILL)}} {
		_, err := unix.FcntlInt(uintptr(watch), setting[0], setting[1])
		must(k.t, err)
	}
	_, err = unix.InotifyAddWatch(watch, stateFile(k.router), unix.IN_MODIFY)
	must(k.t, err)
	file.Close()
	labtest.Eventually(k.t, "the daemon to write", k.daemon.Exited)
	n, _ := unix.Read(watch, make([]byte, 1024))
	return n > 0
}

// awaitCommit ends the load's file, and waits for bbolt's last write, which is to
// one of the first two pages.
func (k *killing) awaitCommit(file io.Closer) {
	k.editing.Lock()
	defer k.editing.Unlock()
	state, err := os.Open(stateFile(k.router))
	must(k.t, err)
	defer state.Close()
	heads := func() []byte {
		b := make([]byte, 2*os.Getpagesize())
		_, err := state.ReadAt(b, 0)
		must(k.t, err)
		return b
	}
	before := heads()
	file.Close()
	for deadline := time.Now().Add(lab.Patience); bytes.Equal(heads(), before) && time.Now().Before(deadline); {
		time.Sleep(100 * time.Microsecond)
	}
}

func (k *killing) killWhileStarting() {
	starting, err := k.router.Start("starting", k.router.Command(binary, "run", "-c", k.router.File("toml")))
	must(k.t, err)
	time.Sleep(time.Duration(k.rng.IntN(200)) * time.Millisecond)
	must(k.t, starting.Signal(syscall.SIGKILL))
	labtest.Eventually(k.t, "the daemon to die", starting.Exited)
}

// check compares the tables with the promises, and reports whether the last load is there.
func (k *killing) check(table api.Table, entries map[string]string, acknowledged bool) (stored bool) {
	ctx, filter := k.t.Context(), api.ListFilter{Source: "cli"}
	have := map[api.Table]map[string]string{api.RouteTable: k.hops(k.client.Routes(ctx, filter)), api.MappingTable: k.hops(k.client.Mappings(ctx, filter))}
	routes := have[api.RouteTable]
	if prefix, via := k.unsure[0], k.unsure[1]; routes[prefix] == via {
		k.edited[prefix] = via
	}
	for prefix, via := range k.edited {
		equal(k.t, fmt.Sprintf("after kill %d, the next hop of %s", k.round, prefix), routes[prefix], via)
		delete(routes, prefix)
	}
	delete(routes, ipv6.subnet(9))
	if stored = maps.Equal(have[table], entries); stored || acknowledged {
		k.loaded[table] = entries
	}
	for table, have := range have {
		if !maps.Equal(have, k.loaded[table]) {
			k.t.Fatalf("after kill %d the %d %s are not the %d that were loaded; acknowledged: %v", k.round, len(have), table, len(k.loaded[table]), acknowledged)
		}
	}
	return stored
}

func (k *killing) hops(routes iter.Seq2[api.Route, error]) map[string]string {
	hops := map[string]string{}
	for route, err := range routes {
		must(k.t, err)
		hops[route.Prefix.String()] = strings.Join(route.Via, " ")
	}
	return hops
}

// isSpeaker is false of a process that has ended, even if nobody has waited for it.
func isSpeaker(pid int) bool {
	command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	return bytes.HasPrefix(command, []byte(binary+"\x00"))
}
