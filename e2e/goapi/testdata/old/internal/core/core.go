package core

type ID int

type Info struct{ HeldThroughAlias int }

func FreeInternal() {}
