package namespace

import "context"

// Settle is the released name of Sync.
//
// Deprecated: use Sync.
func (n *Namespace) Settle(ctx context.Context) error { return n.Sync(ctx) }

// Doomed is the released name of DeletableCopy.
//
// Deprecated: use DeletableCopy.
type Doomed DeletableCopy

// Doomed is the released name of DeletableCopies.
//
// Deprecated: use DeletableCopies.
func (n *Namespace) Doomed(ctx context.Context, limit int) ([]Doomed, error) {
	copies, err := n.DeletableCopies(ctx, limit)
	var doomed []Doomed
	for _, c := range copies {
		doomed = append(doomed, Doomed(c))
	}
	return doomed, err
}
