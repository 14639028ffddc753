package seal

import (
	"bytes"
	"io"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

func TestASegmentOpensOnlyWhereItWasSealed(t *testing.T) {
	key, plain := NewKey(), bytes.Repeat([]byte("0123456789abcdef"), int(2*Segment/16+3))
	c := core.Chunk{Offset: 4096, Seal: NewSeal()}
	r := key.Encrypt(bytes.NewReader(plain), c)
	sealed, err := io.ReadAll(r)
	if c.Seal = r.Seal(); err != nil || len(sealed) != len(plain) || bytes.Contains(sealed, plain[:16]) || bytes.Equal(sealed[:16], sealed[Segment:][:16]) {
		t.Fatalf("%d bytes, %v", len(sealed), err)
	}
	if got, err := key.Open(nil, bytes.Clone(sealed[2*Segment:]), c, 2*Segment); err != nil || !bytes.Equal(got, plain[2*Segment:]) {
		t.Errorf("the last segment: %q, %v", got, err)
	}
	first, flipped, moved := sealed[:Segment:Segment], bytes.Clone(sealed[:Segment]), c
	flipped[9] ^= 1
	moved.Offset++
	for name, open := range map[string]func() ([]byte, error){
		"altered":       func() ([]byte, error) { return key.Open(nil, flipped, c, 0) },
		"cut short":     func() ([]byte, error) { return key.Open(nil, bytes.Clone(first[1:]), c, 0) },
		"swapped":       func() ([]byte, error) { return key.Open(nil, first, c, Segment) },
		"past the end":  func() ([]byte, error) { return key.Open(nil, first, c, 3*Segment) },
		"moved":         func() ([]byte, error) { return key.Open(nil, first, moved, 0) },
		"another's key": func() ([]byte, error) { return NewKey().Open(nil, first, c, 0) },
	} {
		if _, err := open(); err == nil {
			t.Errorf("%s, it opens", name)
		}
	}
}

func TestOnlyItsMasterUnwrapsAKey(t *testing.T) {
	master, key := NewKey(), NewKey()
	wrapped := master.Wrap(key)
	if got, err := master.Unwrap(wrapped); err != nil || *got != *key {
		t.Error(err)
	}
	if _, err := NewKey().Unwrap(wrapped); err == nil {
		t.Error("another master key did")
	}
}
