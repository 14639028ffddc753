package role

import "example.org/m/internal/core"

func HeldFunction(string) {}

type Plugin interface {
	Run()
	Added()
}

type Options struct{}

const FreeAdvice = "new words"

type Store struct{ hidden int }

func Open(Options) *Store { return nil }

type Node struct{ hidden int }

func Find(core.ID) *Node { return nil }
