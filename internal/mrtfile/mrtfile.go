// Package mrtfile reads the records of an MRT file (RFC 6396) with GoBGP's
// decoder, and keeps a damaged one from doing harm.
package mrtfile

import (
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/osrg/gobgp/v3/pkg/packet/mrt"
)

// HeaderBytes is how much of a file Is needs.
const HeaderBytes = mrt.MRT_COMMON_HEADER_LEN

const maxRecordBytes = 16 << 20

// Is reports whether a file begins with a record of routes or BGP messages.
func Is(head []byte) bool {
	var h mrt.MRTHeader
	if h.DecodeFromBytes(head) != nil || h.Len >= maxRecordBytes {
		return false
	}
	switch h.Type {
	case mrt.TABLE_DUMP, mrt.TABLE_DUMPv2, mrt.BGP4MP, mrt.BGP4MP_ET:
		// In UTF-16 a carriage return is 13 too, but no zero or one follows it.
		return h.Len < 1<<16 || h.Type == mrt.TABLE_DUMPv2 && h.SubType == uint16(mrt.PEER_INDEX_TABLE)
	}
	return false
}

// Records yields each record. An error is the last thing that it yields.
func Records(r io.Reader) iter.Seq2[*mrt.MRTMessage, error] {
	return func(yield func(*mrt.MRTMessage, error) bool) {
		for {
			record, err := next(r)
			if errors.Is(err, io.ErrUnexpectedEOF) {
				err = errors.New("the file is cut short; get a whole copy")
			}
			if errors.Is(err, io.EOF) || !yield(record, err) || err != nil {
				return
			}
		}
	}
}

func next(r io.Reader) (*mrt.MRTMessage, error) {
	var head [HeaderBytes]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	var header mrt.MRTHeader
	if err := header.DecodeFromBytes(head[:]); err != nil {
		return nil, err
	}
	if header.Len >= maxRecordBytes {
		return nil, fmt.Errorf("a record of %d bytes is too long to be real; make the dump again", header.Len)
	}
	body := make([]byte, header.Len)
	if _, err := io.ReadFull(r, body); errors.Is(err, io.EOF) {
		return nil, io.ErrUnexpectedEOF
	} else if err != nil {
		return nil, err
	}
	record, err := parse(&header, body)
	if err != nil {
		return nil, fmt.Errorf("the record is damaged or of an unknown kind (%w); make the dump again, as TABLE_DUMP_V2", err)
	}
	return record, nil
}

// parse survives GoBGP's reading past the end of a malformed record.
func parse(header *mrt.MRTHeader, body []byte) (record *mrt.MRTMessage, err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("a length in it is wrong")
		}
	}()
	if header.Type == mrt.TABLE_DUMPv2 {
		mendFlags(mrt.MRTSubTypeTableDumpv2(header.SubType), body)
	}
	return mrt.ParseMRTBody(header, body)
}
