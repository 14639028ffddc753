// Package fault gives errors a kind, which survives RPC and which each door
// turns into its own replies. It knows no protocol.
package fault

import (
	"context"
	"errors"
	"fmt"
)

// Kind says what went wrong, in terms that a caller can act on. The values
// cross the network: add to them, and never change one.
type Kind string

// The kinds.
const (
	Internal        Kind = "internal"        // a bug, or a fault with no better kind
	NotFound        Kind = "not-found"       // the name is not there; never used for an outage
	Exists          Kind = "exists"          // the name is taken
	Permission      Kind = "permission"      // the user may not
	NotDir          Kind = "not-dir"         // a directory was needed
	IsDir           Kind = "is-dir"          // a file was needed
	NotEmpty        Kind = "not-empty"       // the directory has entries
	BadName         Kind = "bad-name"        // the name cannot be kept
	Invalid         Kind = "invalid"         // the request is malformed
	Unsupported     Kind = "unsupported"     // well-formed, but not offered
	Sequence        Kind = "sequence"        // well-formed, but not now
	Unauthenticated Kind = "unauthenticated" // the credential is missing or wrong
	Full            Kind = "full"            // no space
	Limit           Kind = "limit"           // a stated limit was reached
	Quota           Kind = "quota"           // the owner's quota would be exceeded
	Mismatch        Kind = "mismatch"        // a file is not what its sender's checksum says
	Unavailable     Kind = "unavailable"     // an outage: trying again later may work
	Pending         Kind = "pending"         // it is being recalled from tape or an archive
	Corrupt         Kind = "corrupt"         // bytes do not match their checksum
	Conflict        Kind = "conflict"        // something else changed it first
	BadResume       Kind = "bad-resume"      // a restart point does not fit what is held
	NoConnection    Kind = "no-connection"   // a data connection could not be made
	Interrupted     Kind = "interrupted"     // a transfer broke off or was cancelled
)

// Error is an error with a kind.
type Error struct {
	Kind Kind
	// Message names the cause and, where there is one, the next step. It is
	// shown to clients, so it holds no secret and no path of the server's disk.
	Message string
	// Cause is for logs and for errors.Is. It may be nil.
	Cause error
}

func (e *Error) Error() string {
	if e.Cause == nil {
		return e.Message
	}
	if e.Message == "" { // it had no kind where it came from
		return e.Cause.Error()
	}
	return e.Message + ": " + e.Cause.Error()
}

func (e *Error) Unwrap() error { return e.Cause }

// New returns an error of the given kind.
func New(kind Kind, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}

// Wrap returns an error of the given kind that keeps its cause.
func Wrap(kind Kind, cause error, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...), Cause: cause}
}

// KindOf returns the outermost kind in err's chain, or "" for nil.
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind
	}
	switch {
	case err == nil:
		return ""
	case errors.Is(err, context.Canceled):
		return Interrupted
	case errors.Is(err, context.DeadlineExceeded):
		return Unavailable
	}
	return Internal
}

// Is reports whether err is of the given kind.
func Is(err error, kind Kind) bool { return KindOf(err) == kind }

// Message returns what a client may be told of err, or "" if it has no kind.
func Message(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Message
	}
	return ""
}
