package server

import (
	"context"
	"io"
	"slices"
	"sync"
)

// parts are stopped last to first, so that each stops before those that it uses.
type parts struct{ cleanUp []func() }

func (p *parts) later(undo func())      { p.cleanUp = append(p.cleanUp, undo) }
func (p *parts) closeLater(c io.Closer) { p.later(func() { _ = c.Close() }) }

// background runs work in a goroutine, which close cancels and waits for in its
// turn.
func (p *parts) background(work func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var worker sync.WaitGroup
	worker.Go(func() { work(ctx) })
	p.later(func() { cancel(); worker.Wait() })
}

func (p *parts) close() {
	for _, undo := range slices.Backward(p.cleanUp) {
		undo()
	}
}
