// Package record is the stored form of the namespace. It knows no keys and no
// rules.
package record

//go:generate protoc --go_out=. --go_opt=paths=source_relative namespace.proto
