package backend

import (
	"context"
	"strings"
)

// DataPrefix begins the names of the objects that may be offline. All others,
// such as the marker and the journal, are read by a plain Get, however slow.
const DataPrefix = "data/"

// IsData reports whether an object may be offline.
func IsData(name string) bool { return strings.HasPrefix(name, DataPrefix) }

// Archive is a back end whose data objects may be offline. Get of such an
// object is fault.Pending, at once. One that was recalled may go offline again.
type Archive interface {
	Backend

	// Recall brings objects online, starting them in the order given. It
	// returns when it has called every Done.
	Recall(ctx context.Context, batch []Recall)

	// Discard drops any local copy that a recall made of an object, so that
	// the next one reads the store again. It is for a copy that proved damaged.
	Discard(name string)
}

// Recall asks for one object. Its functions may be called from any goroutine.
type Recall struct {
	Name string
	// Context ends this recall alone. It is derived from the batch's.
	Context context.Context
	// Started is called when the object's turn comes, if it does.
	Started func()
	// Done is called once: with nil when Get will work, with fault.Pending when
	// the store has taken the request and must be asked again later, or else
	// with the reason for the failure.
	Done func(error)
}

// Traits say how a back end is best used. The zero value suits a disk.
type Traits struct {
	// Sequential is true of tape: small files should be bundled, the journal
	// written rarely, and nothing read or given to Stat just to check it.
	Sequential bool
	// Offline is true where data objects go offline as they are written, on
	// tape and in S3's archive classes. Reading one costs a recall.
	Offline bool
	// Metered is true where the owner pays for each byte that is read, as with
	// S3. Routine checks should use the store's checksums, and read only a sample.
	Metered bool
}

// TraitsOf returns what b's Traits method says, if it has one.
func TraitsOf(b Backend) Traits {
	if described, ok := b.(interface{ Traits() Traits }); ok {
		return described.Traits()
	}
	return Traits{}
}
