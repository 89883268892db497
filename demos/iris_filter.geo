// A four-cavity bandpass filter in WR-90 waveguide, along z. Lengths are in mm.
SetFactory("OpenCASCADE");

a = 22.86; b = 10.16; feed = 20; thickness = 2;
windows[] = {12.0, 8.2, 7.6, 8.2, 12.0};
cavities[] = {15.9, 17.8, 17.8, 15.9};

// Cell sizes: at the edges of the irises, where the field is singular, and far from them.
DefineConstant[ fine = 0.3, coarse = 5 ];

// The air is the guide less two plates for each iris.
z = feed;
For i In {0:4}
  starts[i] = z;
  Box(10 + i) = {-a/2, 0, z, (a - windows[i])/2, b, thickness};
  Box(20 + i) = {windows[i]/2, 0, z, (a - windows[i])/2, b, thickness};
  z += thickness;
  If (i < 4)
    z += cavities[i];
  EndIf
EndFor
length = z + feed;
Box(1) = {-a/2, 0, 0, a, b, length};
BooleanDifference(2) = { Volume{1}; Delete; }{ Volume{10:14, 20:24}; Delete; };

e = 1e-3;
in[] = Surface In BoundingBox{-a, -e, -e, a, b + e, e};
out[] = Surface In BoundingBox{-a, -e, length - e, a, b + e, length + e};
walls[] = Surface{:};
walls[] -= {in[], out[]};
Physical Volume("air") = {2};
Physical Surface("in") = {in[]};
Physical Surface("out") = {out[]};
Physical Surface("walls") = {walls[]};

edges[] = {};
For i In {0:4}
  For side In {-1:1:2}
    For face In {0:1}
      x = side * windows[i]/2;
      z = starts[i] + face * thickness;
      edges[] += Curve In BoundingBox{x - e, -e, z - e, x + e, b + e, z + e};
    EndFor
  EndFor
EndFor
Field[1] = Distance;
Field[1].CurvesList = {edges[]};
Field[1].Sampling = 60;
Field[2] = MathEval;
Field[2].F = Sprintf("Min(%g + 0.8 * F1, %g)", fine, coarse);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
