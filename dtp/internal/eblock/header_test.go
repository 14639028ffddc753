package eblock

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestLayout(t *testing.T) {
	for want, h := range map[[HeaderSize]byte]Header{
		{0: 8, 7: 1, 8: 2, 15: 3, 16: 4}: {Flags: EOD, Length: 0x102, Offset: 0x304},
		{0: 64 + 8 + 4, 16: 5}:           {Flags: EOF | EOD | WillClose, EODs: 5},
	} {
		if got := h.Encode(); got != want {
			t.Errorf("%+v is sent as %x, want %x", h, got, want)
		}
	}
}

func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := Header{Flags: Flags(rapid.Byte().Draw(t, "flags")) & (WillClose | EOD | EOF)}
		if h.Flags&EOF != 0 {
			h.EODs = rapid.IntRange(1, MaxEODs).Draw(t, "EODs")
		} else {
			h.Length = core.Bytes(rapid.Int64Range(1, int64(core.MaxFileSize)).Draw(t, "length"))
			h.Offset = core.Bytes(rapid.Int64Range(0, int64(core.MaxFileSize-h.Length)).Draw(t, "offset"))
		}
		if got, err := Decode(h.Encode()); got != h || err != nil {
			t.Fatalf("%+v reads back as %+v, %v", h, got, err)
		}
	})
}

func malformedHeaders() []Header {
	return []Header{
		{Flags: 0x10, Length: 1}, {Flags: 0x20, Length: 1}, {Flags: EOF, EODs: MaxEODs + 1}, {Flags: EOF},
		{Length: -1}, {Length: 2, Offset: -1}, {Length: 1, Offset: core.MaxFileSize},
	}
}

func TestDecodeRefuses(t *testing.T) {
	for _, h := range malformedHeaders() {
		if _, err := Decode(h.Encode()); !fault.Is(err, fault.Interrupted) {
			t.Errorf("Decode of %+v = %v", h, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, h := range append(malformedHeaders(), Header{Flags: endOfRecord, Offset: 7, Length: 9}, Header{Flags: EOF, EODs: 4}, Header{Flags: EOD}) {
		b := h.Encode()
		f.Add(b[:])
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var b [HeaderSize]byte
		copy(b[:], input)
		h, err := Decode(b)
		if err != nil {
			return
		}
		if h.Offset < 0 || h.Length < 0 || h.Offset > core.MaxFileSize-h.Length || h.EODs < 0 || h.EODs > MaxEODs {
			t.Fatalf("%x gives %+v, which is out of bounds", b, h)
		}
		if again, err := Decode(h.Encode()); again != h || err != nil {
			t.Fatalf("%+v reads back as %+v, %v", h, again, err)
		}
	})
}
