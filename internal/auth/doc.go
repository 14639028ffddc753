// Package auth turns any credential into a principal, for every door, and
// decides how long that lasts. It knows no protocol, and nothing of files.
//
// A login stands only while its credential would still be accepted, so a door
// calls [Login.Check] before each request. A transfer outlasts its request, so it
// runs under a [Permit], which limits how long it goes on once access has shrunk.
package auth
