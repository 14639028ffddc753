package evict

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// read is an access, and the eviction that it calls for. It reports a hit.
func read(c *Cache[int], key int, size core.Bytes, cost float64) bool {
	hit := c.Held(key) > 0
	c.Use(key, Access{Size: size, Cost: cost, At: c.now + 1})
	for victim := range c.Victims() {
		if c.Used() <= c.Capacity {
			break
		} else if victim != key {
			c.Shrink(victim, 0)
		}
	}
	return hit
}

func TestOnlyLVCTKeepsAHotSetThroughAScan(t *testing.T) {
	for policy, want := range map[Policy]int{LVCT: 5, LRU: 0, GDS: 0} {
		c := New[int](policy, 100)
		for key := range 15 {
			read(c, key%5, 10, 1)
		}
		for key := range 1000 {
			read(c, 100+key, 10, 1)
		}
		hits := 0
		for key := range 5 {
			if c.Held(key) > 0 {
				hits++
			}
		}
		if hits != want || len(c.files) > 20 {
			t.Errorf("%s keeps %d hot files, and knows %d", policy, hits, len(c.files))
		}
	}
}

func TestLVCTAdmitsWhatComesBack(t *testing.T) {
	c := New[int](LVCT, 100)
	for key := range 10 {
		read(c, key, 10, 1)
	}
	if hits := []bool{read(c, 50, 10, 1), read(c, 50, 10, 1), read(c, 50, 10, 1)}; !slices.Equal(hits, []bool{false, false, true}) || c.Held(0) != 0 {
		t.Errorf("hits: %v; the oldest holds %d", hits, c.Held(0))
	}
	if read(c, 60, 101, 1); c.Use(60, Access{Size: 101, Cost: 1e9}) {
		t.Error("a file larger than the cache was admitted")
	}
}

func TestEachPolicyHasItsOrder(t *testing.T) {
	// 1 is old but dear, 2 is read often, 3 is cheap, 4 is new.
	for policy, want := range map[Policy][]int{LRU: {1, 2, 3, 4}, GDS: {3, 2, 4, 1}, LVCT: {3, 2, 4, 1}, LCBK: {3, 4, 2, 1}} {
		c := New[int](policy, 1000)
		read(c, 1, 10, 1000)
		read(c, 1, 10, 1000)
		for range 5 {
			read(c, 2, 10, 1)
		}
		for range 2 {
			read(c, 3, 10, 0.01)
		}
		for range 2 {
			read(c, 4, 10, 1)
		}
		if read(c, 5, 10, 1e6); policy == LVCT {
			want = append([]int{5}, want...) // however dear, it was read only once
		} else {
			want = append(want, 5)
		}
		if got := slices.Collect(c.Victims()); !slices.Equal(got, want) {
			t.Errorf("%s: %v, want %v", policy, got, want)
		}
	}
}

// The paper keeps caching times in a list, and adds to them on each access.
func TestCachingTimesAreThoseOfAPlainStack(t *testing.T) {
	random, c := rand.New(rand.NewPCG(7, 7)), New[int](LVCT, 500)
	var stack []int
	for range 5000 {
		key := random.IntN(1 + random.IntN(80))
		read(c, key, core.Bytes(5+key%40), 1+float64(key%7))
		stack = append(slices.DeleteFunc(stack, func(k int) bool { return k == key }), key)
		var above core.Bytes
		least := 1e300
		for _, k := range slices.Backward(stack) {
			if f := c.files[k]; f != nil {
				if c.cachingTime(f) != float64(1+above) {
					t.Fatalf("file %d has %v, want %d", k, c.cachingTime(f), 1+above)
				}
				if above += f.held; f.held > 0 {
					least = min(least, c.value(f))
				}
			}
		}
		for victim := range c.Victims() {
			if c.value(c.files[victim]) > 1.19*least {
				t.Fatalf("the victim is worth %v, and another %v", c.value(c.files[victim]), least)
			}
			break
		}
	}
}

func BenchmarkAccess(b *testing.B) {
	for _, files := range []int{1000, 1_000_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			random, c := rand.New(rand.NewPCG(1, 1)), New[int](LVCT, core.Bytes(files)*25)
			for key := range files {
				read(c, key, core.Bytes(1+key%100), 1)
			}
			for b.Loop() {
				key := random.IntN(files)
				read(c, key, core.Bytes(1+key%100), 1)
			}
		})
	}
}
