package registry

import "github.com/gleaner-grid/gleaner/internal/core"

const recheckKey = "r/recheck"

// Recheck is a pass that looks at every durable copy again. It is zero if none is due.
type Recheck struct {
	Why string `json:"why,omitempty"`
	// Distrust tells that a copy which cannot be looked up no longer counts as a
	// copy.
	Distrust bool `json:"distrust,omitempty"`
	// After is the last version that was looked at, and Checked how many have been.
	After   core.VersionID `json:"after,omitzero"`
	Checked int            `json:"checked,omitempty"`
}

// Recheck returns the stored state of the recheck, which outlasts a restart.
func (r *Registry) Recheck() Value[Recheck] { return Value[Recheck]{r.store, recheckKey} }
