package ticket

import (
	"encoding/base64"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func TestTicketAllowsOneThingForAWhile(t *testing.T) {
	key, now := NodeKey(Key("cluster"), core.NodeID{1}), time.Unix(1e9, 0)
	c := core.Chunk{ID: core.ChunkID{1}, Length: 10, Sum: 7}
	read, write := key.Issue(Read, c, now), key.Issue(Write, c, now)
	if err := key.Check(read, Read, core.Chunk{ID: c.ID}, now.Add(Life)); err != nil {
		t.Errorf("a read by id at the last moment: %v", err)
	}
	if err := key.Check(write, Write, c, now); err != nil {
		t.Errorf("a write: %v", err)
	}
	for name, err := range map[string]error{
		"expired":          key.Check(read, Read, c, now.Add(Life+time.Second)),
		"other operation":  key.Check(read, Write, c, now),
		"other chunk":      key.Check(read, Read, core.Chunk{ID: core.ChunkID{2}}, now),
		"other length":     key.Check(write, Write, core.Chunk{ID: c.ID, Length: 11, Sum: 7}, now),
		"other sum":        key.Check(write, Write, core.Chunk{ID: c.ID, Length: 10, Sum: 8}, now),
		"other benefactor": NodeKey(Key("cluster"), core.NodeID{2}).Check(read, Read, c, now),
		"other cluster":    NodeKey(Key("other"), core.NodeID{1}).Check(read, Read, c, now),
		"no key":           Key(nil).Check(Key(nil).Issue(Read, c, now), Read, c, now),
		"empty":            key.Check("", Read, c, now),
		"cut short":        key.Check(read[:len(read)-4], Read, c, now),
	} {
		if !fault.Is(err, fault.Unauthenticated) {
			t.Errorf("%s: Check = %v, want a refusal", name, err)
		}
	}
	for bit := range 8 * (expirySize + macSize) {
		raw, _ := base64.RawURLEncoding.DecodeString(string(read))
		raw[bit/8] ^= 1 << (bit % 8)
		if key.Check(core.Ticket(base64.RawURLEncoding.EncodeToString(raw)), Read, c, now) == nil {
			t.Errorf("a ticket with bit %d flipped is accepted", bit)
		}
	}
}
