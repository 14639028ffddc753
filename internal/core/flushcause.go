package core

import "errors"

// FlushCause says what kept a version from the durable tier.
type FlushCause string

// The causes.
const (
	// CauseTier is a durable tier that did not take it.
	CauseTier FlushCause = "tier"
	// CauseBenefactors is a part of it that no benefactor could give.
	CauseBenefactors FlushCause = "benefactors"
	// CauseOrigin is an import's origin that did not give it.
	CauseOrigin FlushCause = "origin"
	// CauseServer is the server's own disk, or its metadata store.
	CauseServer FlushCause = "server"
	// CauseFile is a file that is beyond a limit, and should be deleted.
	CauseFile FlushCause = "file"
)

// FlushError is the failure of a flush whose cause is not the durable tier.
type FlushError struct {
	Cause FlushCause
	// Version is the one that could not be read, or zero if all in the flush are affected.
	Version VersionID
	Err     error
}

func (e *FlushError) Error() string { return e.Err.Error() }

func (e *FlushError) Unwrap() error { return e.Err }

// AsFlushError returns the FlushError in err's chain, or else one with CauseTier.
func AsFlushError(err error) FlushError {
	if e, ok := errors.AsType[*FlushError](err); ok {
		return *e
	}
	return FlushError{Cause: CauseTier, Err: err}
}
