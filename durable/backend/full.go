package backend

import "errors"

type tierFull struct{ error }

func (t tierFull) Unwrap() error { return t.error }

// TierFull marks an error of a full disk as being the tier's, and not the server's.
func TierFull(err error) error { return tierFull{err} }

// IsTierFull reports whether TierFull marked an error in the chain.
func IsTierFull(err error) bool {
	_, marked := errors.AsType[tierFull](err)
	return marked
}
