package api

import "time"

// The routes that take access away.
var (
	ListJoinTokens   = Route[Nothing, List[JoinToken]]{"GET", Prefix + "tokens"}
	CancelJoinTokens = Route[CancelRequest, List[JoinToken]]{"POST", Prefix + "tokens/cancel"}
	// RotateToken replaces the operator's token.
	RotateToken = Route[Nothing, RotatedToken]{"POST", Prefix + "tokens/rotate"}

	PrepareMasterKey = Route[Nothing, MasterKey]{"POST", Prefix + "master-key/prepare"}
	RotateMasterKey  = Route[Nothing, RotatedKey]{"POST", Prefix + "master-key/rotate"}
)

// JoinToken describes a join token, without its secret.
type JoinToken struct {
	ID string `json:"id"`
	// Created is absent for a token made before uses were recorded.
	Created time.Time `json:"created,omitzero"`
	Expires time.Time `json:"expires"`
	// Benefactors names those that joined with it, and are not revoked.
	Benefactors []string `json:"benefactors"`
}

// CancelRequest has one of its fields set.
type CancelRequest struct {
	// Token is a join token, or its id.
	Token string `json:"token,omitempty"`
	All   bool   `json:"all,omitempty"`
}

// NodeChanged is empty unless the change was a revocation.
type NodeChanged struct {
	CancelledTokens []JoinToken `json:"cancelled_tokens,omitempty"`
	// TokenUnknown is true if there is no record of which token the benefactor
	// joined with, so that every token it may have used was cancelled.
	TokenUnknown bool `json:"token_unknown,omitempty"`
}

// RotatedToken carries the operator's new token.
type RotatedToken struct {
	TokenReply
	// ServersBehind have yet to write the new token to their folders. They already
	// refuse the old one.
	ServersBehind []string `json:"servers_behind,omitempty"`
}

// MasterKey names a master key, and its file on the server that leads.
type MasterKey struct {
	ID   string `json:"id"`
	File string `json:"file"`
}

// RotatedKey describes a rotation of the master key that is complete.
type RotatedKey struct {
	Key MasterKey `json:"key"`
	// OldKey has no file if this server never held it.
	OldKey MasterKey `json:"old_key"`
	// Resumed is true if an interrupted rotation was finished, and no other begun.
	Resumed bool `json:"resumed"`
	// Rewrapped counts the file keys wrapped anew, and Unreadable those that the old key did not open either.
	Rewrapped  int `json:"rewrapped"`
	Unreadable int `json:"unreadable"`
	// ServersBehind have yet to take the new key up.
	ServersBehind []string `json:"servers_behind,omitempty"`
}
