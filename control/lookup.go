package control

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// lookupChunk addresses are answered in one turn of the control goroutine.
const lookupChunk = 1024

func (d *daemon) lookup(r *http.Request) ([]api.Lookup, error) {
	var texts []string
	if err := json.NewDecoder(r.Body).Decode(&texts); err != nil {
		return nil, &api.Error{Message: fmt.Sprintf("the body must be a JSON list of addresses: %v", err)}
	}
	answers := make([]api.Lookup, len(texts))
	for i, text := range texts {
		addr, err := config.ParseAddr(text)
		if err != nil {
			return nil, &api.Error{Message: fmt.Sprintf("%q: %v", text, err)}
		}
		answers[i].Address = addr
	}
	for chunk := range slices.Chunk(answers, lookupChunk) {
		err := d.call(r.Context(), func() {
			for i := range chunk {
				chunk[i] = describe(chunk[i].Address, d.rib.Lookup(chunk[i].Address))
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return answers, nil
}

func describe(addr netip.Addr, answer rib.Answer) api.Lookup {
	l := api.Lookup{Address: addr, Prefix: answer.Prefix, Action: api.ActionUnreachable, Via: []string{}}
	if answer.Best != nil {
		l.Source = answer.Best.Source.String()
	}
	for _, a := range answer.Actions {
		var via string
		switch a.Kind {
		case fib.Forward:
			l.Action, via = api.ActionForward, a.RemoteAddr().String()
		case fib.Connected:
			l.Action, via = api.ActionForward, addr.String()
		case fib.Tunnel:
			l.Action, via = api.ActionTunnel, a.RemoteAddr().String()
		case fib.Translate:
			l.Action, via = api.ActionILA, netip.PrefixFrom(a.RemoteAddr(), 64).String()
		case fib.Restore:
			_, id := ila.Split(addr)
			l.Action, via = api.ActionILA, ila.Join(a.Prefix(), a.Checksum.FromWire(id, a.Delta)).String()
		case fib.Local:
			l.Action = api.ActionLocal
		case fib.Domain:
			l.Reason = stats.DropNoIdentifier.String()
		case fib.Reject:
			l.Reason = a.Reason.String()
		default:
			l.Reason = stats.DropNoRoute.String()
		}
		if via != "" && !slices.Contains(l.Via, via) {
			l.Via = append(l.Via, via)
		}
	}
	return l
}
