// Package mount shows a store as a FUSE file system, through the client library
// alone. It is for `gleaner mount`, and may change.
package mount

// Options configure a mount.
type Options struct {
	ReadOnly bool
	Ready    func()
	// Failed is told the cause of each error, which an errno cannot carry.
	Failed func(error)
}
