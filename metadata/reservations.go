package metadata

import (
	"sync"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/metadata/namespace"
)

// quotaReservations counts how much the uploads under way add to each owner's files.
// Only a commit is charged, so without it every one of many parallel uploads
// could put a whole quota on the benefactors.
type quotaReservations struct {
	mu      sync.Mutex
	byOwner map[core.UserName]map[*upload]core.Bytes
}

// reserve fails if growth, with what the owner's other uploads add, exceeds the
// quota. It then gives up u's reservation at once, so that the others can go
// on.
func (q *quotaReservations) reserve(u *upload, usage namespace.Usage, growth core.Bytes) error {
	if usage.Quota == 0 || growth <= 0 {
		return nil
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if u.overQuota != nil {
		return u.overQuota
	}
	reservations := q.byOwner[u.owner()]
	others := map[core.Path]core.Bytes{} // uploads of one file do not add up
	for other, reserved := range reservations {
		if other.path != u.path {
			others[other.path] = max(others[other.path], reserved)
		}
	}
	for _, reserved := range others {
		usage.Used += reserved
	}
	u.overQuota = usage.Allows(growth)
	if u.overQuota != nil {
		delete(reservations, u)
		return u.overQuota
	}
	if q.byOwner == nil {
		q.byOwner = map[core.UserName]map[*upload]core.Bytes{}
	}
	if reservations == nil {
		reservations = map[*upload]core.Bytes{}
		q.byOwner[u.owner()] = reservations
	}
	reservations[u] = max(reservations[u], growth)
	return nil
}

func (q *quotaReservations) release(u *upload) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.byOwner[u.owner()], u)
	if len(q.byOwner[u.owner()]) == 0 {
		delete(q.byOwner, u.owner())
	}
}
