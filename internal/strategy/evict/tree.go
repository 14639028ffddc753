package evict

import "github.com/gleaner-grid/gleaner/internal/core"

// order is a place in a tree. Serials are never used twice.
type order struct {
	value  float64
	serial uint64
}

func (o order) before(p order) bool {
	return o.value < p.value || o.value == p.value && o.serial < p.serial
}

// tree is a treap that also sums weights, which no library's ordered map does.
type tree[T any] struct{ root *node[T] }

type node[T any] struct {
	item        T
	order       order
	weight, sum core.Bytes
	left, right *node[T]
}

// rank stands in for a random priority: it is SplitMix64 of the serial.
func (n *node[T]) rank() uint64 {
	x := n.order.serial * 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func (n *node[T]) total() core.Bytes {
	if n == nil {
		return 0
	}
	return n.sum
}

func (n *node[T]) with(left, right *node[T]) *node[T] {
	n.left, n.right, n.sum = left, right, left.total()+n.weight+right.total()
	return n
}

// split parts the nodes before a place from those after it, and drops any at it.
func (n *node[T]) split(at order) (before, after *node[T]) {
	switch {
	case n == nil:
		return nil, nil
	case n.order.before(at):
		before, after = n.right.split(at)
		return n.with(n.left, before), after
	case at.before(n.order):
		before, after = n.left.split(at)
		return before, n.with(after, n.right)
	}
	return n.left, n.right
}

func join[T any](before, after *node[T]) *node[T] {
	switch {
	case before == nil:
		return after
	case after == nil:
		return before
	case before.rank() > after.rank():
		return before.with(before.left, join(before.right, after))
	}
	return after.with(join(before, after.left), after.right)
}

func (t *tree[T]) insert(n *node[T]) {
	before, after := t.root.split(n.order)
	t.root = join(join(before, n.with(nil, nil)), after)
}

func (t *tree[T]) remove(n *node[T]) { t.root = join(t.root.split(n.order)) }

// after returns the first node past a place, or nil.
func (t *tree[T]) after(at order) (first *node[T]) {
	for n := t.root; n != nil; {
		if at.before(n.order) {
			first, n = n, n.left
		} else {
			n = n.right
		}
	}
	return first
}

// above sums the weights past a place.
func (t *tree[T]) above(at order) (sum core.Bytes) {
	for n := t.root; n != nil; {
		if at.before(n.order) {
			sum, n = sum+n.weight+n.right.total(), n.left
		} else {
			n = n.right
		}
	}
	return sum
}
