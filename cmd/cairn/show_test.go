package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"cairn/internal/api"
)

func oneCell(text string) []string { return []string{text, "end"} }

func TestListsEscapeText(t *testing.T) {
	const text = "a\x1b[2J\tb\n\u009b\u202e\U000e0001é"
	items := func(yield func(string, error) bool) { yield(text, nil) }
	var asTable, asJSON bytes.Buffer
	var decoded []string
	err := errors.Join(streamTable(&asTable, items, oneCell("TEXT"), oneCell, ""), streamJSON(&asJSON, items), json.Unmarshal(asJSON.Bytes(), &decoded))
	if err != nil || decoded[0] != text {
		t.Fatalf("decoded %q, %v", decoded, err)
	}
	if out := asTable.String() + asJSON.String(); strings.ContainsAny(out, "\x1b\t\u009b\u202e\U000e0001") || strings.Count(out, "\n") != 5 {
		t.Errorf("printed %q", out)
	}
}

func TestListsStreamAndReportABreak(t *testing.T) {
	var out bytes.Buffer
	items := func(yield func(string, error) bool) {
		for range 3 * streamRows {
			yield("198.18.0.0/15", nil)
		}
		if out.Len() == 0 {
			t.Error("nothing was printed before the end")
		}
		yield("", io.ErrUnexpectedEOF)
	}
	if err := streamTable(&out, items, oneCell("PREFIX"), oneCell, ""); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the table ended with %v", err)
	}
	out.Reset()
	if err := streamJSON(&out, items); !errors.Is(err, io.ErrUnexpectedEOF) || json.Valid(out.Bytes()) {
		t.Errorf("the JSON ended with %v, and must not parse", err)
	}
}

func TestTopFitsEveryWindow(t *testing.T) {
	before := topReading{at: time.Unix(0, 0), ports: make([]api.Interface, 1), workers: make([]api.Worker, 32), drops: make([]api.Drop, 1)}
	after := topReading{
		at: time.Unix(2, 0), workers: before.workers,
		ports: []api.Interface{{Name: "wan\x1b", RxPackets: 3e6, RxBytes: 5e8}}, drops: []api.Drop{{Reason: "no-route", Packets: 14}},
	}
	rates := after.since(before)
	usual := strings.Join(strings.Fields(strings.Join(rates.lines(80, 23), " ")), " ")
	for _, want := range []string{`wan\x1b 1.50M 0 2.00G 0 down`, "+19 more", "no-route 7 14"} {
		if !strings.Contains(usual, want) {
			t.Errorf("no %q in %q", want, usual)
		}
	}
	for width := 1; width < 70; width++ {
		for height := range 45 {
			lines := rates.lines(width, height)
			for _, line := range lines {
				if len(lines) > height || utf8.RuneCountInString(line) > width {
					t.Fatalf("%d by %d: %q", width, height, lines)
				}
			}
		}
	}
}
