package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/netaddr"
	"cairn/internal/tap"
)

const filterHelp = `A packet must meet every part of the filter, in its own header or in that of a
packet tunnelled inside it. Give the parts as flags, or as words in the manner of
tcpdump: host, net, src, dst, port, proto, tcp, udp, icmp, icmp6 and "and".

Only one trace or capture runs at a time. Packets that stay with Linux, such as
ARP, BGP and pings of this host, never reach a worker: use tcpdump for those.`

// addTapFlags adds the flags that trace and capture share.
func addTapFlags(cmd *cobra.Command, t *api.Tap, count uint64) {
	flags := cmd.Flags()
	part := func(name, usage string, set func(string) error) {
		given := false
		flags.Func(name, usage, func(text string) error {
			if given {
				return errors.New("a filter takes one of these; for two addresses use src and dst")
			}
			given = true
			return set(text)
		})
	}
	part("host", "only packets from or to this `address` or prefix", prefixSetter(&t.Host))
	part("src", "only packets from this `address` or prefix", prefixSetter(&t.Src))
	part("dst", "only packets to this `address` or prefix", prefixSetter(&t.Dst))
	part("protocol", "only this IP `protocol`, by name or number", func(text string) error {
		var ok bool
		if t.Protocol, ok = tap.ParseProtocol(text); !ok {
			return errors.New("not a protocol; write tcp, udp, icmp, icmp6 or a number from 1 to 255")
		}
		return nil
	})
	part("port", "only packets from or to this TCP, UDP or SCTP `port`", func(text string) error {
		port, err := strconv.ParseUint(text, 10, 16)
		if t.Port = uint16(port); err != nil || port == 0 {
			return errors.New("not a port; write a number from 1 to 65535")
		}
		return nil
	})
	flags.Uint64VarP(&t.Count, "count", "c", count, "stop after this many; 0 for no limit")
	flags.DurationVar(&t.Duration, "duration", 0, "stop after this long, such as 30s")
}

func prefixSetter(prefix *netip.Prefix) func(string) error {
	return func(text string) (err error) {
		if strings.Contains(text, "/") {
			*prefix, err = config.ParsePrefix(text)
			return err
		}
		addr, err := config.ParseAddr(text)
		*prefix = netaddr.Host(addr)
		return err
	}
}

var flagOfWord = map[string]string{"host": "host", "net": "host", "src": "src", "dst": "dst", "port": "port", "proto": "protocol"}

// finishTap applies the words of a filter, each to the flag that means the same.
func finishTap(cmd *cobra.Command, t *api.Tap, args []string) error {
	if t.Duration < 0 {
		return usageError(errors.New("--duration is negative; leave it out for no limit"))
	}
	for words := strings.Fields(strings.ToLower(strings.Join(args, " "))); len(words) > 0; words = words[1:] {
		word := words[0]
		flag, isKeyword := flagOfWord[word]
		_, isProtocol := tap.ParseProtocol(word)
		switch {
		case word == "and":
			continue
		case isKeyword:
			if words = words[1:]; len(words) > 0 && (word == "src" || word == "dst") && flagOfWord[words[0]] == "host" {
				words = words[1:]
			}
			if len(words) == 0 {
				return usageError(fmt.Errorf("the filter ends at %q; add its value", word))
			}
			if words[0] == "port" {
				return usageError(fmt.Errorf("a filter has no %q; write \"port\", which matches either end", word+" port"))
			}
		case isProtocol && word[0] > '9':
			flag = "protocol"
		case strings.ContainsAny(word, ".:"):
			flag = "host"
		default:
			return usageError(fmt.Errorf("a filter has no word %q; it has host, net, src, dst, port, proto, tcp, udp, icmp, icmp6 and \"and\"", word))
		}
		if err := cmd.Flag(flag).Value.Set(words[0]); err != nil {
			return usageError(fmt.Errorf("%s %q: %w", flag, words[0], err))
		}
	}
	return nil
}
