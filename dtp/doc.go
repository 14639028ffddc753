// Package dtp runs data channels, in stream mode and extended block mode.
//
// A channel, on the front end, decides which process moves which bytes. A Mover
// owns the sockets and carries out the channel's orders. The same Mover runs in
// every benefactor, and in the front end as its relay.
//
// It knows nothing of FTP's commands and replies, nor of names and users.
package dtp
