// Package server assembles Gleaner's parts into its processes: the server, with
// its built-in benefactors, and a benefactor on its own. The parts do the work.
package server
