package core

import (
	"fmt"
	"strings"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Code is a Reed-Solomon code: each Data chunks in a row get Parity more, and any
// Data of those shards give back the rest. A file's last group may be smaller.
type Code struct{ Data, Parity uint8 }

// NoCode is set in a policy to turn off the code of a directory above.
func NoCode() Code { return Code{Data: 1} }

// IsSet reports whether there is any parity.
func (c Code) IsSet() bool { return c.Parity > 0 }

// Shards returns the size of a group.
func (c Code) Shards() int { return int(c.Data) + int(c.Parity) }

func (c Code) String() string {
	if !c.IsSet() {
		return "none"
	}
	return fmt.Sprintf("%d+%d", c.Data, c.Parity)
}

// ParseCode reads "4+2" or "none".
func ParseCode(text string) (c Code, err error) {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if text == "none" || text == "off" {
		return NoCode(), nil
	}
	if _, err := fmt.Sscanf(text, "%d+%d", &c.Data, &c.Parity); err != nil || c.String() != text || c.Data == 0 || c.Shards() > MaxWidth {
		return Code{}, fault.New(fault.Invalid, "%.40q is not none, or data and parity shards such as 4+2, with at most %d in all", text, MaxWidth)
	}
	return c, nil
}

// MarshalText implements encoding.TextMarshaler.
func (c Code) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *Code) UnmarshalText(text []byte) (err error) {
	*c, err = ParseCode(string(text))
	return err
}

// Rebuild says how to get one shard of a group back.
type Rebuild struct {
	// Code gives the numbers of shards in this group, which may be a file's smaller last one.
	Code Code
	// Shards has the data and then the parity. Only those to be read have holders.
	// Lost is the index of the one to rebuild.
	Shards []Piece
	Lost   int
}
