package pages

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestSpareLeavesHalfOfTheBudget(t *testing.T) {
	pool := NewPool(8 * Size)
	spare := pool.Spare(4)
	if len(spare) != 4 || pool.Spare(1) != nil {
		t.Fatal("want exactly half of the pages to be spare")
	}
	pool.Put(append(spare, nil)...)
	if pool.Spare(5) != nil || len(pool.Spare(4)) != 4 {
		t.Fatal("want exactly half of the pages to be spare again")
	}
}

func TestGetWaitsForAPage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := NewPool(1) // less than a page still lends one
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		page, err := pool.Get(ctx)
		if err != nil || pool.Exhausted() {
			t.Fatalf("Get = %v, exhausted: %t", err, pool.Exhausted())
		}
		got := make(chan error)
		go func() { _, err := pool.Get(ctx); got <- err }()
		synctest.Wait()
		if !pool.Exhausted() {
			t.Error("not exhausted, though someone waits")
		}
		if pool.Draining(1); pool.Exhausted() {
			t.Error("exhausted, though a page is on its way back")
		}
		pool.Put(page)
		if err := <-got; err != nil {
			t.Errorf("the waiter got %v", err)
		}
		if _, err := pool.Get(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("Get beyond the budget = %v", err)
		}
	})
}
