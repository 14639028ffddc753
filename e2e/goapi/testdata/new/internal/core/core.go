package core

type ID int

type Info struct{}
