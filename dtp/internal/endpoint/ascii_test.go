package endpoint

import (
	"slices"
	"testing"
)

func TestLineEndsWhereverTheBytesAreSplit(t *testing.T) {
	for _, c := range []struct{ text, sent, stored string }{
		{"a\nb", "a\r\nb", "a\nb"},
		{"a\r\nb", "a\r\nb", "a\nb"},
		{"\n\n", "\r\n\r\n", "\n\n"},
		{"a\rb\r", "a\rb\r", "a\rb\r"},
		{"\r\r\n\r\r", "\r\r\n\r\r", "\r\n\r\r"},
		{"\n\r\x00\xff", "\r\n\r\x00\xff", "\n\r\x00\xff"},
	} {
		for size := 1; size <= len(c.text); size++ {
			var sent, stored []byte
			var lastWasCR, heldCR bool
			for part := range slices.Chunk([]byte(c.text), size) {
				sent = append(sent, toNetworkLines(part, &lastWasCR)...)
				stored = append(stored, fromNetworkLines(part, &heldCR)...)
			}
			stored = append(stored, fromNetworkLines(nil, &heldCR)...)
			if string(sent) != c.sent || string(stored) != c.stored {
				t.Errorf("%q in parts of %d is sent as %q and stored as %q, want %q and %q", c.text, size, sent, stored, c.sent, c.stored)
			}
		}
	}
}
