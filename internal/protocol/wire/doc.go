// Package wire holds the messages that pass between Gleaner's processes,
// their translation to and from the shared vocabulary, and the way to dial the
// server.
package wire

//go:generate protoc --go_out=. --go_opt=paths=source_relative --go-grpc_out=. --go-grpc_opt=paths=source_relative chunks.proto cluster.proto data.proto files.proto leader.proto

// Protocol is the version that a benefactor announces. It rises only when an
// older peer could not safely ignore what is new.
const Protocol = 1
