package namespace

import (
	"context"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// checkDepth refuses a rename that would put something below a directory out of
// reach, by making its path too long. It reads the whole tree below, outside any
// transaction, so what is made meanwhile may still end up too deep. That can be
// reached again by giving a directory above it a shorter path.
func (n *Namespace) checkDepth(ctx context.Context, who core.User, from, to core.Path) error {
	growth := len(to) - len(from)
	if growth <= 0 {
		return nil
	}
	movable, err := view(ctx, n, func(s snapshot) (bool, error) {
		source, err := s.find(who, from)
		if err != nil || !source.IsDir {
			return false, err
		}
		target, err := s.locate(who, to)
		if err != nil {
			return false, err
		}
		return true, checkMove(who, source, target)
	})
	if !movable {
		return err
	}
	return n.Walk(ctx, from, func(v Visit) error {
		if len(v.Path)+growth > core.MaxPath {
			return fault.New(fault.BadName, "a path may be at most %d bytes long, and one inside the directory would have %d; choose a shorter name", core.MaxPath, len(v.Path)+growth)
		}
		return ctx.Err()
	})
}
