// A fifth-order stepped-impedance lowpass filter in shielded microstrip, along x. Lengths are in mm.
// The file sets no cell sizes, so rbmw chooses them.
SetFactory("OpenCASCADE");

board = 0.813; box_width = 12; box_height = 5;
// Feed, then wide sections (capacitors) and narrow ones (inductors) in turn, then feed.
widths[] = {1.8, 6.0, 0.4, 6.0, 0.4, 6.0, 1.8};
lengths[] = {8.0, 3.6, 5.8, 6.8, 5.8, 3.6, 8.0};

x = 0;
For i In {0:6}
  Rectangle(100 + i) = {x, -widths[i]/2, board, lengths[i], widths[i]};
  x += lengths[i];
EndFor
strip[] = BooleanUnion{ Surface{100}; Delete; }{ Surface{101:106}; Delete; };
Box(1) = {0, -box_width/2, 0, x, box_width, board};
Box(2) = {0, -box_width/2, board, x, box_width, box_height - board};
// Fragments make the two volumes and the strip share their faces.
BooleanFragments{ Volume{1, 2}; Delete; }{ Surface{strip[]}; Delete; }

e = 1e-3;
Physical Volume("substrate") = Volume In BoundingBox{-e, -box_width, -e, x + e, box_width, board + e};
Physical Volume("air") = Volume In BoundingBox{-e, -box_width, board - e, x + e, box_width, box_height + e};
Physical Surface("strip") = Surface In BoundingBox{-e, -3 - e, board - e, x + e, 3 + e, board + e};
Physical Surface("in") = Surface In BoundingBox{-e, -box_width, -e, e, box_width, box_height + e};
Physical Surface("out") = Surface In BoundingBox{x - e, -box_width, -e, x + e, box_width, box_height + e};
