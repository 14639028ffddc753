package core

import "time"

// Flaw is what is wrong with one of a version's copies. The values are stored.
type Flaw string

// The flaws.
const (
	Sound   Flaw = ""
	Missing Flaw = "missing"
	Damaged Flaw = "damaged"
	// Doubted is a copy that may be good, but cannot be shown to be.
	Doubted Flaw = "doubted"
)

// Loss is what is known to be wrong with a version. It is zero if nothing is.
type Loss struct {
	// Durable and Origin are the flaws of those copies. A flawed copy is not counted as a copy.
	Durable Flaw `json:"durable,omitempty"`
	Origin  Flaw `json:"origin,omitempty"`
	// Replicas is Damaged if they do not give the stored SHA-256, and Doubted if
	// they differ from each other and nothing tells which is right.
	Replicas Flaw `json:"replicas,omitempty"`
	// Lost is true if some of the bytes have no copy left.
	Lost bool `json:"lost,omitempty"`
	// Since is when the first fault was found. InTrash is true if the file had been
	// deleted by then.
	Since   time.Time `json:"since,omitzero"`
	InTrash bool      `json:"in_trash,omitempty"`
}

// Any reports whether anything is wrong.
func (l Loss) Any() bool {
	return l.Durable != Sound || l.Origin != Sound || l.Replicas != Sound || l.Lost
}

// Unreadable reports that the whole file cannot be had.
func (l Loss) Unreadable() bool { return l.Lost || l.Replicas == Damaged }
