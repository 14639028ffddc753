package recall

import (
	"cmp"
	"container/heap"
	"path"
	"strings"
)

// compare puts awaited recalls first, and the rest in their order on tape. That
// is the order in which they were written, in which their base names sort too.
func compare(a, b Item) int {
	switch {
	case a.Awaited == b.Awaited:
		return cmp.Or(strings.Compare(path.Base(a.Object), path.Base(b.Object)), strings.Compare(a.Object, b.Object))
	case a.Awaited:
		return -1
	}
	return 1
}

func compareItems(a, b *item) int { return compare(a.Item, b.Item) }

// itemHeap is a heap that an item can leave from any place.
type itemHeap struct {
	items   []*item
	compare func(a, b *item) int
}

func (h *itemHeap) add(it *item) { heap.Push(h, it) }
func (h *itemHeap) take() *item  { return heap.Pop(h).(*item) }

func (it *item) removeFromHeap() {
	if it.heap != nil {
		heap.Remove(it.heap, it.index)
	}
}

func (h *itemHeap) Len() int           { return len(h.items) }
func (h *itemHeap) Less(i, j int) bool { return h.compare(h.items[i], h.items[j]) < 0 }

func (h *itemHeap) Swap(i, j int) {
	h.items[i], h.items[j] = h.items[j], h.items[i]
	h.items[i].index, h.items[j].index = i, j
}

func (h *itemHeap) Push(x any) {
	it := x.(*item)
	it.heap, it.index = h, len(h.items)
	h.items = append(h.items, it)
}

func (h *itemHeap) Pop() any {
	last := len(h.items) - 1
	it := h.items[last]
	h.items[last], h.items, it.heap = nil, h.items[:last], nil
	return it
}
