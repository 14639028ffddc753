// Package repair orders the work of restoring replicas. It is pure: no I/O and
// no clock, so a simulator can run what the live service runs.
package repair

import (
	"cmp"
	"slices"
)

// Urgency is why a chunk comes before another.
type Urgency struct {
	// Awaited is set while a client waits for the chunk.
	Awaited bool
	// Copies counts the reachable replicas, and the durable copy if there is one.
	Copies uint8
	// Reads counts how often the chunk's file has been read.
	Reads uint32
}

// compare puts waiting clients first, then the fewest copies, then the most reads.
func (u Urgency) compare(v Urgency) int {
	if u.Awaited != v.Awaited {
		if u.Awaited {
			return -1
		}
		return 1
	}
	return cmp.Or(cmp.Compare(u.Copies, v.Copies), cmp.Compare(v.Reads, u.Reads))
}

type entry[T any] struct {
	item    T
	urgency Urgency
	arrival uint64
}

func (e entry[T]) before(f entry[T]) bool {
	return cmp.Or(e.urgency.compare(f.urgency), cmp.Compare(e.arrival, f.arrival)) < 0
}

// Queue gives the most urgent item first, and equals in order of arrival. Its
// zero value is empty. It is a binary heap of its own because container/heap
// would allocate for each of millions of entries.
type Queue[T any] struct {
	heap     []entry[T]
	arrivals uint64
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return len(q.heap) }

// Push adds an item.
func (q *Queue[T]) Push(item T, u Urgency) {
	q.arrivals++
	q.heap = append(q.heap, entry[T]{item, u, q.arrivals})
	for i := len(q.heap) - 1; i > 0 && q.heap[i].before(q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i], q.heap[(i-1)/2] = q.heap[(i-1)/2], q.heap[i]
	}
}

// Pop removes the most urgent item. The queue must not be empty.
func (q *Queue[T]) Pop() T {
	top, last := q.heap[0].item, len(q.heap)-1
	q.heap[0] = q.heap[last]
	q.heap = slices.Delete(q.heap, last, last+1)
	if last == 0 {
		q.heap = nil
	}
	for i := 0; ; {
		first := i
		for child := 2*i + 1; child <= 2*i+2 && child < last; child++ {
			if q.heap[child].before(q.heap[first]) {
				first = child
			}
		}
		if first == i {
			return top
		}
		q.heap[i], q.heap[first] = q.heap[first], q.heap[i]
		i = first
	}
}
