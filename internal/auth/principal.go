package auth

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// Scope is the set of things for which a credential may be used.
type Scope uint8

// The parts of a scope.
const (
	// UseFiles is to read and write files, as far as the user's rights allow.
	UseFiles Scope = 1 << iota
	// UseDashboard is to see the dashboard, and make join tokens there.
	UseDashboard
	// Operate is to call the operator's API.
	Operate
)

// Allows reports whether s has all of wanted.
func (s Scope) Allows(wanted Scope) bool { return s&wanted == wanted }

// Principal is whom a credential stands for, at one moment.
type Principal struct {
	core.User
	Scope Scope
	// Expires is zero for a credential that does not.
	Expires time.Time
}

func principalOf(user core.User) Principal {
	if user.Admin {
		return Principal{User: user, Scope: UseFiles | UseDashboard}
	}
	return Principal{User: user, Scope: UseFiles}
}
