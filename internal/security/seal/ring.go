package seal

import "github.com/gleaner-grid/gleaner/internal/core"

// Ring is the master key, and those that it has replaced. It never changes once made.
type Ring struct {
	// Current wraps all new keys. Former keys only unwrap.
	Current *Key
	Former  []*Key
}

// Unwrap tries each master key.
func (r *Ring) Unwrap(wrapped core.WrappedKey) (*Key, error) {
	plain, err := r.Current.Unwrap(wrapped)
	for i := 0; err != nil && i < len(r.Former); i++ {
		plain, err = r.Former[i].Unwrap(wrapped)
	}
	return plain, err
}

// Rewrap returns a file's key wrapped by the current master key. One that already is stays as it is.
func (r *Ring) Rewrap(wrapped core.WrappedKey) (core.WrappedKey, error) {
	if _, err := r.Current.Unwrap(wrapped); err == nil {
		return wrapped, nil
	}
	plain, err := r.Unwrap(wrapped)
	if err != nil {
		return wrapped, err
	}
	return r.Current.Wrap(plain), nil
}
