// Package eblock frames GridFTP's extended block mode (MODE E, GFD.20). It
// knows nothing of connections or files.
package eblock

import (
	"encoding/binary"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// HeaderSize is a descriptor byte, a count and an offset, both of 64 bits.
const HeaderSize = 17

// MaxEODs bounds the connections that an EOF block may announce.
const MaxEODs = 1024

// Flags are the descriptor's bits.
type Flags byte

// The flags.
const (
	// WillClose says that the sender closes this connection.
	WillClose Flags = 0x04
	// EOD ends this transfer on this connection.
	EOD Flags = 0x08
	// EOF carries the number of EODs that make up the transfer.
	EOF Flags = 0x40

	// endOfRecord means nothing for a file.
	endOfRecord Flags = 0x80
)

// Header precedes each block.
type Header struct {
	Flags Flags
	// Offset and Length place the payload. An EOF block has none.
	Offset, Length core.Bytes
	// EODs is set in an EOF block.
	EODs int
}

// Encode returns the header as it is sent.
func (h Header) Encode() [HeaderSize]byte {
	b := [HeaderSize]byte{byte(h.Flags)}
	if h.Flags&EOF != 0 {
		h.Length, h.Offset = 0, core.Bytes(h.EODs)
	}
	binary.BigEndian.PutUint64(b[1:], uint64(h.Length))
	binary.BigEndian.PutUint64(b[9:], uint64(h.Offset))
	return b
}

// Decode reads a header. It refuses the flags for restart markers and for
// suspected errors, whose payload must not end up in a file.
func Decode(b [HeaderSize]byte) (Header, error) {
	h := Header{Flags: Flags(b[0]) &^ endOfRecord}
	length, offset := binary.BigEndian.Uint64(b[1:]), binary.BigEndian.Uint64(b[9:])
	const limit = uint64(core.MaxFileSize)
	switch {
	case h.Flags&^(WillClose|EOD|EOF) != 0:
		return Header{}, malformed("descriptor %#02x is not taken; is the sender in MODE E?", b[0])
	case h.Flags&EOF != 0:
		if offset < 1 || offset > MaxEODs {
			return Header{}, malformed("an EOF block counts from 1 to %d connections", MaxEODs)
		}
		h.EODs = int(offset)
	case length == 0:
	case length > limit || offset > limit-length:
		return Header{}, malformed("the block ends beyond the largest file size; is the sender in MODE E?")
	default:
		h.Offset, h.Length = core.Bytes(offset), core.Bytes(length)
	}
	return h, nil
}

func malformed(format string, args ...any) error {
	return fault.New(fault.Interrupted, "malformed block header: "+format, args...)
}
