// Package screen checks a neighbour's BGP messages before GoBGP parses them.
// GoBGP panics on many a malformed message, and decodes much that Cairn has no
// use for. What passes the screen is well framed, in turn, and free of the rest.
package screen

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// HeaderSize is how much of a message Length needs.
const HeaderSize = bgp.BGP_HEADER_LENGTH

var marker = bytes.Repeat([]byte{0xff}, 16)

// Families are those that a session has negotiated.
type Families = map[bgp.RouteFamily]bgp.BGPAddPathMode

// A Refusal ends the session. It is the NOTIFICATION to send, and the reason.
type Refusal struct {
	Code, Subcode uint8
	Data          []byte
	Reason        string
}

func refusef(code, subcode uint8, format string, args ...any) *Refusal {
	return &Refusal{Code: code, Subcode: subcode, Reason: fmt.Sprintf(format, args...)}
}

// A Result is what to make of a message that does not end the session.
type Result struct {
	Messages  []byte          // for GoBGP in its place, perhaps none; valid until the next Pass
	EndOfRIB  bgp.RouteFamily // zero if it is no such marker
	Withdrawn string          // why its routes became withdrawals, if they did (RFC 7606)
}

// A stage is numbered as the subcodes of an error in it are (RFC 6608), less one.
type stage uint8

const (
	openSent stage = iota
	openConfirm
	established
)

// A Screen follows one connection.
type Screen struct {
	External bool     // eBGP
	Families Families // to be set once Established

	stage stage
	out   []byte
	kept  [bgp.BGP_MAX_MESSAGE_LENGTH]byte
}

// Established reports whether the neighbour may send routes yet.
func (s *Screen) Established() bool { return s.stage == established }

// Length checks a header, and returns the size of its whole message.
func Length(header []byte) (int, *Refusal) {
	const code = bgp.BGP_ERROR_MESSAGE_HEADER_ERROR
	if !bytes.HasPrefix(header, marker) {
		return 0, refusef(code, bgp.BGP_ERROR_SUB_CONNECTION_NOT_SYNCHRONIZED, "a message lacks the marker")
	}
	length, kind := int(binary.BigEndian.Uint16(header[len(marker):])), Type(header)
	var least int
	most := bgp.BGP_MAX_MESSAGE_LENGTH
	switch kind {
	case bgp.BGP_MSG_OPEN:
		least = HeaderSize + openSize
	case bgp.BGP_MSG_UPDATE:
		least = HeaderSize + 4
	case bgp.BGP_MSG_NOTIFICATION:
		least = HeaderSize + 2
	case bgp.BGP_MSG_KEEPALIVE:
		least, most = HeaderSize, HeaderSize
	case bgp.BGP_MSG_ROUTE_REFRESH:
		least = HeaderSize + 4
	default:
		return 0, &Refusal{code, bgp.BGP_ERROR_SUB_BAD_MESSAGE_TYPE, []byte{kind}, fmt.Sprintf("a message has the unknown type %d", kind)}
	}
	if length < least || length > most {
		data := binary.BigEndian.AppendUint16(nil, uint16(length))
		return 0, &Refusal{code, bgp.BGP_ERROR_SUB_BAD_MESSAGE_LENGTH, data, fmt.Sprintf("a message of type %d has %d bytes", kind, length)}
	}
	return length, nil
}

// Type returns the type in a message's header.
func Type(header []byte) uint8 { return header[HeaderSize-1] }

// Pass judges a whole message, whose header Length has accepted.
func (s *Screen) Pass(message []byte) (Result, *Refusal) {
	switch kind := Type(message); {
	case kind == bgp.BGP_MSG_NOTIFICATION:
	case s.stage == openSent && kind == bgp.BGP_MSG_OPEN:
		s.stage = openConfirm
		return s.open(message[HeaderSize:])
	case s.stage != openSent && kind == bgp.BGP_MSG_KEEPALIVE:
		s.stage = established
	case s.stage == established && kind == bgp.BGP_MSG_UPDATE:
		return s.update(message)
	case s.stage == established && kind == bgp.BGP_MSG_ROUTE_REFRESH:
	default:
		return Result{}, refusef(bgp.BGP_ERROR_FSM_ERROR, uint8(s.stage)+1, "a message of type %d is out of turn", kind)
	}
	return Result{Messages: message}, nil
}

// AppendMessage appends a message whose body is the parts.
func AppendMessage(b []byte, kind uint8, parts ...[]byte) []byte {
	start := len(b)
	b = append(append(b, marker...), 0, 0, kind)
	for _, part := range parts {
		b = append(b, part...)
	}
	binary.BigEndian.PutUint16(b[start+len(marker):], uint16(len(b)-start))
	return b
}

// cut splits off a field that is led by its length, in one or two bytes.
func cut(b []byte, lengthSize int) (field, rest []byte, ok bool) {
	if len(b) < lengthSize {
		return nil, nil, false
	}
	length := int(b[0])
	if lengthSize == 2 {
		length = int(binary.BigEndian.Uint16(b))
	}
	if b = b[lengthSize:]; len(b) < length {
		return nil, nil, false
	}
	return b[:length], b[length:], true
}
