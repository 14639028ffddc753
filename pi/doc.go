// Package pi is the protocol interpreter: the control channel of FTP and
// GridFTP, with its command table, login and replies.
//
// It touches no file data and opens no data connection. It knows names and
// permissions only through the gateway, and data channels only as transfer.Channel.
package pi
