package api

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"time"
)

// Filter selects packets. Fields that are set must all hold for one header:
// the packet's own, or that of a packet tunnelled inside it.
type Filter struct {
	Interface string       `json:"interface,omitempty"`
	Host      netip.Prefix `json:"host,omitzero"` // source or destination
	Src       netip.Prefix `json:"src,omitzero"`
	Dst       netip.Prefix `json:"dst,omitzero"`
	Protocol  uint8        `json:"protocol,omitempty"`
	Port      uint16       `json:"port,omitempty"` // source or destination
}

// Tap asks for a trace or a capture. A limit of zero is no limit.
type Tap struct {
	Filter
	Count    uint64        `json:"count,omitempty"`
	Duration time.Duration `json:"duration_ns,omitempty"`
	// RX, TX and Drops choose what is reported; none means everything. A trace
	// knows only Drops.
	RX      bool   `json:"rx,omitempty"`
	TX      bool   `json:"tx,omitempty"`
	Drops   bool   `json:"drops,omitempty"`
	Snaplen uint32 `json:"snaplen,omitempty"`
}

// TapEvent is one line of the answer to a Tap. The first has Interfaces, and
// says that the tap is on; the last has End.
type TapEvent struct {
	Interfaces []string `json:"interfaces,omitempty"`
	Trace      *Trace   `json:"trace,omitempty"`
	Frame      *Frame   `json:"frame,omitempty"`
	Lost       uint64   `json:"lost,omitempty"` // matches that found no room, since the last such event
	End        string   `json:"end,omitempty"`
	Unfinished int64    `json:"unfinished,omitempty"` // with End: traced packets that are still held
}

// Why a tap ends.
const (
	EndCount    = "count"
	EndDuration = "duration"
	EndShutdown = "shutdown"
)

// Trace is what happened to one packet, and to those made because of it.
type Trace struct {
	Time    time.Time `json:"time"`
	Worker  int       `json:"worker"`
	Steps   []Step    `json:"steps"`
	Omitted int       `json:"omitted_steps,omitempty"`
}

// Step is one stage of a Trace.
type Step struct {
	Stage string `json:"stage"`
	// Part is zero for the packet that arrived. Errors, fragments and
	// reassembled packets are numbered from one.
	Part      int           `json:"part"`
	Elapsed   time.Duration `json:"elapsed_ns"`
	Text      string        `json:"text"` // for people: its wording may change
	Packet    Packet        `json:"packet,omitzero"`
	Interface string        `json:"interface,omitempty"`
	MAC       string        `json:"mac,omitempty"`
	Prefix    netip.Prefix  `json:"prefix,omitzero"`
	Via       netip.Addr    `json:"via,omitzero"`
	Reason    string        `json:"reason,omitempty"`
}

// Packet is a packet's outermost header as a stage left it.
type Packet struct {
	Src      netip.Addr `json:"src"`
	Dst      netip.Addr `json:"dst"`
	Protocol uint8      `json:"protocol"`
	SrcPort  uint16     `json:"src_port,omitempty"`
	DstPort  uint16     `json:"dst_port,omitempty"`
	TTL      uint8      `json:"ttl"`
	Length   int        `json:"length"`
}

// Frame is a captured Ethernet frame.
type Frame struct {
	Time      time.Time `json:"time"`
	Interface string    `json:"interface"`
	Direction string    `json:"direction"`
	Reason    string    `json:"reason,omitempty"` // set if it was dropped
	Meaning   string    `json:"meaning,omitempty"`
	Length    int       `json:"length"`
	Data      []byte    `json:"data"`
}

// The directions of a Frame.
const (
	DirectionRX = "rx"
	DirectionTX = "tx"
)

// TapStream is a tap that is on until Close.
type TapStream struct {
	io.Closer
	lines *bufio.Reader
}

// Trace starts to follow packets through the pipeline.
func (c *Client) Trace(ctx context.Context, t Tap) (*TapStream, error) {
	return c.tap(ctx, "/v1/trace", t)
}

// Capture starts to copy frames.
func (c *Client) Capture(ctx context.Context, t Tap) (*TapStream, error) {
	return c.tap(ctx, "/v1/capture", t)
}

func (c *Client) tap(ctx context.Context, path string, t Tap) (*TapStream, error) {
	request, err := json.Marshal(t)
	if err != nil {
		return nil, err
	}
	body, err := c.open(ctx, http.MethodPost, path, bytes.NewReader(request))
	if err != nil {
		return nil, err
	}
	return &TapStream{body, bufio.NewReaderSize(body, 1<<16)}, nil
}

// Next waits for an event.
func (s *TapStream) Next() (event TapEvent, err error) {
	line, err := s.lines.ReadBytes('\n')
	if err != nil {
		return event, errors.New("the daemon hung up: it has stopped, or this command's output was not being read")
	}
	err = json.Unmarshal(line, &event)
	return event, err
}

// Idle reports whether Next may have to wait.
func (s *TapStream) Idle() bool { return s.lines.Buffered() == 0 }
