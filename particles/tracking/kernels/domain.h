// What a rank knows of the faces of its elements. domain.py builds it.
#pragma once
#include "tracking/kernels/faces.h"

// 1 in near_walls.cpp, which serves runs with a contact distance, diffusion or a condition for sticking.
#ifndef NEAR_WALLS
#define NEAR_WALLS 0
#endif

enum Action { REFLECT, STICK, ESCAPE };

struct Treatment {
  double normal;  // restitution
  double tangential;
  int action;
  int condition;  // the rule whose `when` decides between sticking and bouncing, or -1
};  // shared

// A copy of one boundary face, which may be another rank's or lie beyond a periodic face. See patch.h.
struct Patch {
  Point origin;  // its centre
  Square frame;  // from x - origin to the patch's own axes, of which the last points into the fluid
  Point lower;   // its box; from here on, all is in those axes
  Point upper;
  Square bowl;   // the patch is at the height x.bowl.x / 2,
  double below;  // plus something between this
  double above;  // and this
  double bowl_norm;
  double stride;      // along a path, the distance to it turns at most once in this length
  double skin;        // its place is known to much better than this
  double handedness;  // 1 or -1: makes the product of its tangents point into the fluid
  Treatment treatment;
  int tag;
  int solid;  // a particle's size counts here, unlike at an opening or a symmetry plane
  int terms[2];
  Point lattice[25];                     // starts for Newton's method
  double coefficients[TERMS][TERMS][4];  // of its Chebyshev series, each padded to a SIMD pack
};  // shared

struct Neighbour {
  double gap;  // no point of the element is nearer to the patch
  int patch;
};  // shared

struct Domain {
  const Link* links;
  const Motion* motions;
  const int* treatment;  // of each face, in `treatments`
  const int* tag;
  const Treatment* treatments;
  // The rest is null unless NEAR_WALLS.
  const int* inlet;             // of each face: whether it turns random moves back
  const double* numbers;        // of the conditions for sticking
  const int* first_neighbour;   // of each element, and one past the last
  const Neighbour* neighbours;  // the patches that a particle in an element may touch, nearest first
  const Patch* patches;
};  // shared
