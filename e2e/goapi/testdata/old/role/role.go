package role

import "example.org/m/internal/core"

const HeldConstant = 1

func HeldFunction(int) {}

func FreeFunction([]core.ID) {}

type Plugin interface{ Run() }

type Options struct {
	HeldField int
	FreeField core.ID
	FreeHook  FreeCallback
}

type FreeCallback func() core.ID

const FreeAdvice = "old words"

type Store struct{ hidden int }

func Open(Options) *Store { return nil }

func (*Store) HeldMethod() {}

func (*Store) FreeMethod() core.ID { return 0 }

type Node struct{ hidden int }

func Find(core.ID) *Node { return nil }

func (*Node) FreeUnreachable() {}

func FreeWithoutArgument(*Node) {}
