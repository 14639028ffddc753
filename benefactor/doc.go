// Package benefactor is the process on a desktop that lends its disk. It keeps
// chunks inside the space given, stays in touch with the server and carries out
// its orders.
//
// It holds no secret but its own key, and knows no names, users or files.
package benefactor
