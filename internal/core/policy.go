package core

import (
	"cmp"
	"time"
)

// WriteMode says when a file goes to the durable tier.
type WriteMode string

// The write modes.
const (
	// Optimistic is acknowledged by benefactors, and flushed in the background.
	Optimistic WriteMode = "optimistic"
	// Pessimistic is acknowledged only once it is durable.
	Pessimistic WriteMode = "pessimistic"
	// Scratch never goes there.
	Scratch WriteMode = "scratch"
)

// Striping says how a new file's chunks are shared among its stripe.
type Striping string

// FreeLoader's three strategies.
const (
	// RoundRobin gives equal shares.
	RoundRobin Striping = "round-robin"
	// Predictive gives shares in proportion to measured speed.
	Predictive Striping = "predictive"
	// Asymmetric also keeps a share on the client's own machine, if that is a
	// benefactor, in the ratio of its disk's speed to its network's.
	Asymmetric Striping = "asymmetric"
)

// Imports says how much of an imported file is kept.
type Imports string

// The ways to keep an import.
const (
	// Whole caches it all.
	Whole Imports = "whole"
	// Prefix caches just enough to hide the fetching of the rest from a reader.
	Prefix Imports = "prefix"
	// Durable also copies it to the durable tier, after which it no longer follows its origin.
	Durable Imports = "durable"
)

// Switch is a part of a policy that a subdirectory can turn off again.
type Switch string

// The values of a Switch.
const (
	On  Switch = "on"
	Off Switch = "off"
)

// Limits on a policy.
const (
	MaxReplicas = 16
	MaxWidth    = 32
)

// Policy says how the files in and below a directory are kept. A field that is
// zero is inherited from the parent directory.
type Policy struct {
	Replicas int       `json:"replicas,omitempty"`
	Width    int       `json:"stripe_width,omitempty"`
	Striping Striping  `json:"striping,omitempty"`
	Write    WriteMode `json:"write,omitempty"`
	// Lifetime goes with Scratch: files are deleted this long after being written.
	Lifetime time.Duration `json:"lifetime_ns,omitempty"`
	// Erasure takes the place of replicas, once the parity has been made.
	Erasure Code    `json:"erasure,omitzero"`
	Encrypt Switch  `json:"encrypt,omitempty"`
	Imports Imports `json:"imports,omitempty"`
	// Pinned files are kept on benefactors that are online. A file may have it too.
	Pinned bool `json:"pinned,omitempty"`
}

// Under returns the policy in force in a directory that sets p, given the policy
// in force in its parent.
func (p Policy) Under(above Policy) Policy {
	if p.Write == "" {
		p.Write, p.Lifetime = above.Write, above.Lifetime
	}
	p.Replicas, p.Width, p.Pinned = cmp.Or(p.Replicas, above.Replicas), cmp.Or(p.Width, above.Width), p.Pinned || above.Pinned
	p.Striping, p.Erasure = cmp.Or(p.Striping, above.Striping), cmp.Or(p.Erasure, above.Erasure)
	p.Encrypt, p.Imports = cmp.Or(p.Encrypt, above.Encrypt), cmp.Or(p.Imports, above.Imports)
	return p
}

// Budgets limit background traffic. Zero is no limit.
type Budgets struct {
	// Repair is for each benefactor, in each direction.
	Repair       Rate `json:"repair"`
	DurableRead  Rate `json:"durable_read"`
	DurableWrite Rate `json:"durable_write"`
}

// MinBudget is the lowest budget at which chunks still move without timing out.
const MinBudget Rate = 64_000
