// Package api is the operator's JSON API as both ends see it: its routes, its
// messages, and a client. Fields are only ever added.
package api

import (
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// Route is one operation, with the types of its request and its reply. A GET
// has no request.
type Route[Request, Reply any] struct{ Method, Path string }

// Nothing is an empty request or reply.
type Nothing struct{}

// Prefix begins every route's path.
const Prefix = "/api/v1/"

// The routes.
var (
	GetStatus = Route[Nothing, Status]{"GET", Prefix + "status"}
	MakeToken = Route[TokenRequest, TokenReply]{"POST", Prefix + "tokens"}
	// Backup answers with the file itself, not with JSON.
	Backup     = Route[Nothing, Nothing]{"GET", Prefix + "backup"}
	ListUsers  = Route[Nothing, []User]{"GET", Prefix + "users"}
	AddUser    = Route[UserChange, Nothing]{"POST", Prefix + "users/add"}
	ChangeUser = Route[UserChange, Nothing]{"POST", Prefix + "users/change"}
	RemoveUser = Route[UserChange, Nothing]{"POST", Prefix + "users/remove"}
)

// Error is the body of every reply that is not 200.
type Error struct {
	Kind    fault.Kind `json:"kind"`
	Message string     `json:"error"`
}

// TokenRequest asks for a token.
type TokenRequest struct {
	// Operator asks for the operator's token, which lasts until it is rotated.
	Operator bool  `json:"operator,omitempty"`
	Seconds  int64 `json:"seconds,omitempty"`
}

// TokenReply carries a token.
type TokenReply struct {
	Token   string    `json:"token"`
	Expires time.Time `json:"expires,omitzero"`
	// ID names a join token in lists.
	ID string `json:"id,omitempty"`
	// LoopbackOnly is true if only this machine can use it.
	LoopbackOnly bool `json:"loopback_only"`
}

// User describes an account.
type User struct {
	Name     core.UserName    `json:"name"`
	Groups   []core.GroupName `json:"groups"`
	Admin    bool             `json:"admin"`
	ReadOnly bool             `json:"read_only"`
	// Created is absent for a name that owns files but has no account.
	Created time.Time  `json:"created,omitzero"`
	Used    core.Bytes `json:"used"`
	// Quota is 0 for no limit.
	Quota core.Bytes `json:"quota"`
}

// UserChange names an account. Fields that are absent stay as they are.
type UserChange struct {
	Name     core.UserName     `json:"name"`
	Password *string           `json:"password,omitempty"`
	Groups   *[]core.GroupName `json:"groups,omitempty"`
	Admin    *bool             `json:"admin,omitempty"`
	ReadOnly *bool             `json:"read_only,omitempty"`
	// Quota alone may be set for a name that has no account.
	Quota *core.Bytes `json:"quota,omitempty"`
}
